"""The user's own text, and the languages that the tokenizer is for."""
