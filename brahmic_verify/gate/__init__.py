"""The release gate: is this tokenizer, or this model's folder, fit to ship?

Start with `table.py`, which lists every check in the order in which it runs. `run.py` turns them
into records, and each subject has a folder. Nothing here needs pytest, or knows of the paper.

A check is a function from a `CheckContext` to findings. Its docstring is what
`brahmic-verify explain` prints, and what docs/checks.md is made from.
"""
