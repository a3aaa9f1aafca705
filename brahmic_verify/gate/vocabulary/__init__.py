"""The tokenizer's own tables: its entries, merges, added tokens and post-processor."""
