"""The release gate: one ordered table of checks, and one function over it. No pytest."""
