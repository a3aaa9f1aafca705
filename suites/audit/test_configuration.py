"""Audit tests 19 to 23: configuration and miscellaneous."""

import re

import pytest

from brahmic_verify.files import marked_encoding, read_whole
from brahmic_verify.measure import structure
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.display import show_tokens
from brahmic_verify.tokenizer import folder

pytestmark = pytest.mark.audit

APACHE = re.compile(rb"Apache License\s+Version 2\.0|^license: apache-2\.0\s*$", re.MULTILINE)


@claims("audit/19/*")
def test_19_json_parses(claim, under_test):
    """Tokenizer JSON parses cleanly."""
    if under_test.format != "tokenizer.json":
        claim.not_applicable(f"it is a {under_test.format} file")
    if marked_encoding(read_whole(under_test.path)):
        claim.check(False, "it has a byte-order mark, which JSON forbids")
    repeated = tables.repeated_surfaces(under_test)
    claim.check(not repeated, show_tokens(repeated))


@claims("audit/20/*")
def test_20_loads(claim, under_test, workspace):
    """Loadable via Tokenizer.from_file() and AutoTokenizer.from_pretrained()."""
    error = under_test.load_error
    if claim.column == "transformers" and not error:
        error = workspace.staging().unedited().loaded.error
    claim.check(error is None, error or "")


@claims("audit/21/*")
def test_21_licence(claim, under_test):
    """Apache 2.0 license present."""
    beside = [p for p in folder.files_in(under_test.path.parent, folder.LICENCES) if p.is_file()]
    if not beside and under_test.config is None:
        claim.not_measured("needs the folder that is released, not the bare file; pass that")
    claim.check(any(APACHE.search(path.read_bytes()) for path in beside))


@claims("audit/22/*")
def test_22_garbage_tokens(claim, under_test, workspace):
    """Garbage-token audit."""
    found = workspace.cached_in_run(
        "garbage", compute=lambda: structure.garbage(under_test.tokens.values())
    )
    found = found | {"total": [token for tokens in found.values() for token in tokens]}
    if claim.column == "inherited":
        own = sorted(set(found["total"]) - set(workspace.tokenizer("o200k_base").tokens.values()))
        claim.blame(own)
        claim.check(not own, show_tokens(own))
    else:
        claim.check_count(found[claim.column])


@claims("audit/23/*")
def test_23_eos_and_bos(claim, under_test, workspace):
    """EOS and BOS termination is consistent with Hugging Face defaults."""
    if under_test.config is None:
        claim.not_measured("needs the tokenizer_config.json; put it beside the tokenizer")
    auto = workspace.staging().unedited().loaded
    (bos, bos_id), (eos, eos_id) = (auto.roles.get(role, (None, None)) for role in ("bos", "eos"))
    declared = bos in under_test.special and eos in under_test.special
    config = under_test.config
    expected = (
        [bos_id] if config.get("add_bos_token") else [],
        [eos_id] if config.get("add_eos_token") else [],
    )
    holds = {
        "declared": lambda: (bos_id, eos_id) == (under_test.special[bos], under_test.special[eos]),
        "inserted-as-declared": lambda: auto.frame == expected,
        "skipped-in-decoding": lambda: (
            under_test.backend.decode([bos_id, *under_test.encode("a"), eos_id]) == "a"
        ),
    }
    claim.check(declared and holds[claim.column](), auto.error or f"BOS is {bos}, EOS is {eos}")
