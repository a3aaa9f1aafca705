"""The ledger: what the paper printed, how to compare a measurement with it, and the verdict."""
