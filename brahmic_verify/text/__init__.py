"""Unicode scripts, language codes, the byte-level alphabet, and showing a token safely."""
