"""Token volume at corpus scale: exact, resumable, on one machine or a cluster.

Start with `engines.py`, which counts a batch.
"""
