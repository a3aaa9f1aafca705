"""Trying a finding's edits on a copy, in `remedies.py`, and making them, in `fixing.py`."""
