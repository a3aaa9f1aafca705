"""What the paper says of its own release: its scripts, its tests and its special tokens."""

import re

from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.repository import facts
from brahmic_verify.text.display import counted

FIM_OR_MULTIMODAL = re.compile(r"fim_|vision|image|video")


@claims("release/scripts/*", "release/audit/*")
def test_the_repository_is_as_described(claim):
    """From our reading of the file. This run does not fetch it, and never runs it."""
    fact = facts()[claim.id]
    claim.details["read"] = {"file": fact.file, "finding": fact.finding, "revision": fact.revision}
    claim.check(fact.holds, f"read in {fact.revision}, and not measured by this run")


@claims("release/special-tokens/*")
def test_special_tokens_are_inherited(claim, workspace):
    """The names of its special tokens. GPT-OSS has o200k_base's vocabulary and reserved range."""
    names = workspace.fact(claim.tokenizer, "special tokens", find=lambda m: sorted(m.special))
    inherited = list(filter(FIM_OR_MULTIMODAL.search, names))
    claim.check(bool(inherited), f"{len(inherited)} of its {counted(len(names), 'special token')}")
