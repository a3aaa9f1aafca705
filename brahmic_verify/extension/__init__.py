"""The extension: giving a trained model new tokens, with a row in its weights for each.

Start with `extend.py`, which learns tokens on top of a model's own. `transplant.py` moves a model
to a vocabulary that a recipe built. Both write their result through `model_folder.py`, and have the
gate check it. Nothing here needs PyTorch, or runs code that comes with a model.
"""
