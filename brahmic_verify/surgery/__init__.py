"""The builder. Start at `operation.py`, whose steps each have a module.

`build.py` turns their result into files, and `from_corpus.py` writes a recipe for a corpus.
"""
