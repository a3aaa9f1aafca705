"""The registry of named tokenizers and corpora: find, download, verify, cache.

Start with `store.py`, which finds what `registry.py` lists.
"""

from brahmic_verify.assets.registry import CROP, RELEASED, registry
from brahmic_verify.assets.store import Store

__all__ = ["CROP", "RELEASED", "Store", "registry"]
