"""A tokenizer or model folder to its traits and findings, as typed values. No printing."""
