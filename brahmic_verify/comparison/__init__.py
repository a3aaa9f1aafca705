"""The comparison: what `compare`, `show` and `count` work out and print. It gives no verdict.

For `compare`, start with `measuring.py`, and `result.py` writes it out. `show` is `cuts.py` and
`pieces.py`, and `count` is `counting.py` and `counts.py`.
"""
