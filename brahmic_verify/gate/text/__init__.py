"""What happens to text on its way through the tokenizer and back. Start with `traits.py`."""
