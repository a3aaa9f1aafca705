"""What the real libraries do with a tokenizer. These run in a child, and return plain values.

Start with `outcomes.py`, which defines a call, and then `tokenizer_calls.py`.
"""
