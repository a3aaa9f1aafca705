"""Unicode scripts, language codes, the byte-level alphabet, and showing a token safely.

Start with `scripts.py` and `languages.py`.
"""
