"""Pure functions from a tokenizer and text to numbers and offenders. No verdicts, no printing."""
