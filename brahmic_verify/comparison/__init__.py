"""Moving a trained model to a built vocabulary. It needs no PyTorch, and runs no model code."""
