"""The calls that users make, and the experiments that find the cause when one fails.

Start with `running.py`. The calls themselves are in `brahmic_verify.observe`, since they run in a
child process.
"""
