"""The review: does the paper BrahmicTokenizer-131K hold, and does a tokenizer keep its claims?

Start with `ledger.py`, which reads what the paper prints. The checks in `suites/` measure each
claim through `workspace.py`, `judging.py` gives the verdict, and `conclusions.py` adds verdicts up
to the paper's main claims. `summary.py` puts all of that into words.
"""
