"""Pure functions from a tokenizer and text to numbers and offenders. No verdicts, no printing.

Start with `tally.py`, which counts tokens. `definitions.py` defines each metric.
"""
