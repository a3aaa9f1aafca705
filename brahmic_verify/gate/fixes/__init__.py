"""`check --fix`. Start at `remedies.py`, which tries a finding's edits on a copy.

`side_effects.py` says whether they are safe, `fixing.py` chooses, and `writing.py` makes them.
"""
