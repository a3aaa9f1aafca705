"""The commands. Each imports what it needs when it runs, so that all start quickly.

Start with `main.py`, which declares them. Each has a module of its name.
"""
