"""What every job needs to make a run: settings, inputs, caches, records, the outcome and reports.

It imports no job. Start with `run.py`, which gathers records and ends in `outcome.py`, the one
place that decides whether a run has passed. `workspace.py` is where checks get their inputs.
"""
