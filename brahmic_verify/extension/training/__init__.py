"""Training the rows of new tokens, and nothing else. Start with `train.py`.

Only `trainer.py` uses PyTorch, and it runs in a child process.
"""
