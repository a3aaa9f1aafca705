"""The model's configs and weights, as far as they can be judged without running it."""
