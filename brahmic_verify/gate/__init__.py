"""The release gate: is this tokenizer, or this model's folder, fit to ship?

Start with `table.py`, which lists every check in the order in which it runs. The checks are in
`checks/`, one module for each subject, and `run.py` turns them into records. Nothing here needs
pytest, or knows of the paper.
"""
