"""What the real libraries do with a tokenizer. These run in a child, and return plain values."""
