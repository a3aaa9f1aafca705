"""Any corpus to shards, and any shard to batches of labelled text. Text is never normalised.

Start with `shards.py`, which plans the reading.
"""

from brahmic_verify.corpus.batch import Batch, Omissions, ReadOptions
from brahmic_verify.corpus.shards import Shard, plan

__all__ = ["Batch", "Omissions", "ReadOptions", "Shard", "plan"]
