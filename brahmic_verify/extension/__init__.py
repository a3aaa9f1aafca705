"""The extension: giving a trained model new tokens, with a row in its weights for each.

Start with `extend.py`, which learns tokens on top of a model's own. `transplant.py` moves a model
to a vocabulary that a recipe built. Both write their result through `model_folder.py`, and have the
gate check it. `training/` then trains the new rows, and is the only part that needs PyTorch.
Nothing here runs code that comes with a model.
"""
