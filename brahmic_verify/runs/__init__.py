"""A spec to a tokenizer, the inputs of a run, and each measurement made once. No pytest."""
