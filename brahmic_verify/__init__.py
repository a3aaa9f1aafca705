"""The claims of the BrahmicTokenizer-131K paper as pytest checks, and a gate for any tokenizer.

This module loads into every pytest run on the machine, so it imports nothing.
"""

__version__ = "0.1.0"
