"""Whether `tokenizers`, `AutoTokenizer`, `sentencepiece` and llama.cpp give the same IDs.

Start with `auto_tokenizer.py`.
"""
