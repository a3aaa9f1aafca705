"""Any tokenizer file to one model: vocabulary as bytes, merges, special tokens and an encoder.

Start with `model.py`. `load.py` recognises a file's format.
"""

from brahmic_verify.tokenizer.load import load
from brahmic_verify.tokenizer.model import AddedToken, TokenizerModel, UnloadableError

__all__ = ["AddedToken", "TokenizerModel", "UnloadableError", "load"]
