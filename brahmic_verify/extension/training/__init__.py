"""Training the rows of new tokens on `transformers`' Trainer. Start with `train.py`.

PyTorch is used only by the modules of `worker/`, which run in a child process.
"""
