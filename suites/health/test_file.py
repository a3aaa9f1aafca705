"""The file's own tables and saved settings."""

import pytest

from brahmic_verify.diagnose import pipeline, tables
from brahmic_verify.text.bytelevel import UNUSED_BY_UTF8
from brahmic_verify.text.display import show, show_tokens, some

pytestmark = pytest.mark.health


@pytest.fixture
def bpe(check, tokenizer):
    if tokenizer.kind != "BPE":
        check.not_applicable(f"a {tokenizer.kind} model has no merge list")
    return tokenizer


def test_loads(check, tokenizer):
    """The library loads the file as it is saved."""
    if error := tokenizer.load_error:
        check.fail(
            "`tokenizers` refuses the file",
            example=error,
            remedy="mend what the other checks name, or save it again",
        )


def test_no_saved_truncation(check, tokenizer):
    """The file does not cut long texts short."""
    if saved := tokenizer.settings.get("truncation"):
        check.fail(
            "truncation is saved in the file, so `encode` drops text without a word",
            example=f"any text of over {saved.get('max_length')} tokens",
            remedy="call `no_truncation()` before saving",
        )


def test_no_saved_padding(check, tokenizer):
    """The file does not pad, which would inflate every count."""
    if saved := tokenizer.settings.get("padding"):
        check.fail(
            "padding is saved in the file",
            example=f"the batch ['a', 'a b'] is filled with {show(str(saved.get('pad_token')))}",
            remedy="call `no_padding()` before saving",
        )


def test_no_saved_dropout(check, bpe):
    """The file does not skip merges at random."""
    if dropout := bpe.settings["model"].get("dropout"):
        check.fail(
            f"BPE dropout of {dropout} is saved in the file",
            example="any word of two letters, encoded twice",
            remedy="set `model.dropout` to null",
        )


def test_every_byte_has_a_token(check, tokenizer):
    """No byte of UTF-8 is dropped."""
    missing = tables.missing_bytes(tokenizer)
    if missing is None:
        check.not_applicable("it does not work on bytes; the round-trip checks cover its alphabet")
    check.measured = len(missing)
    if needed := [byte for byte in missing if byte not in UNUSED_BY_UTF8]:
        fate = "dropped" if tokenizer.unknown_id is None else "replaced by the unknown token"
        check.fail(
            f"{some(f'{byte:02X}' for byte in needed)} have no token, and are {fate}",
            example=show(tables.text_with_byte(needed[0])),
            remedy="add the missing single bytes",
        )
    if missing:
        check.remark(
            f"{len(missing)} bytes that UTF-8 never uses have no token",
            example=f"{missing[0]:02X}",
            remedy="none is needed for text; tiktoken wants all 256",
        )


def test_unknown_token_exists(check, tokenizer):
    """The unknown token that the model names is in its vocabulary."""
    name = tokenizer.settings["model"].get("unk_token")
    if name is not None and tokenizer.unknown_id is None:
        check.fail(
            f"the unknown token {show(str(name))} is not in the vocabulary",
            example="any character without a token",
            remedy="add it, or unset `unk_token`",
        )


def test_merges_name_real_tokens(check, bpe):
    """Both parts of each merge, and what it makes, are in the vocabulary."""
    broken = tables.broken_merges(bpe)
    check.measured = len(broken)
    if broken:
        merge, token = broken[0]
        check.fail(
            f"{len(broken):,} merges name a token that is not in the vocabulary",
            example=f"the merge {show(merge)} needs {show(token)}",
            remedy="remove a token's merges with it, or put it back",
        )


def test_merges_are_listed_once(check, bpe):
    """A repeated merge takes its later rank, which is seldom what was meant."""
    if repeated := tables.repeated_merges(bpe):
        check.remark(
            f"{len(repeated):,} merges are listed twice",
            example=show(repeated[0]),
            remedy="keep one of each",
        )


def test_merges_reach_every_token(check, bpe):
    """A token that merges cannot arrive at wastes an embedding row."""
    stranded = tables.unreachable(bpe)
    check.measured = len(stranded)
    if stranded:
        hidden = bpe.settings["model"].get("ignore_merges")
        check.remark(
            f"merges cannot reach {len(stranded):,} tokens; "
            + (
                "`ignore_merges` hides it when one is a whole pre-token"
                if hidden
                else "`ignore_merges` is off, so they never fire"
            ),
            example=show(bpe.bytes_of(min(stranded, key=len))),
            remedy="add their merges, or remove them",
        )


def test_pipeline_lets_every_token_through(check, tokenizer):
    """A token that the normalizer rewrites or the pre-tokenizer splits can never fire."""
    killed = dict(
        zip(
            ("normalizer", "pre-tokenizer"),
            pipeline.killed_before_the_model(tokenizer),
            strict=True,
        )
    )
    check.measured = sum(map(len, killed.values()))
    for stage, tokens in killed.items():
        if tokens:
            check.remark(
                f"the {stage} kills {len(tokens):,} tokens",
                example=show(min(tokens, key=len)),
                remedy="remove them",
            )


def test_each_id_has_one_token(check, tokenizer):
    """Two tokens under one ID cannot both be decoded."""
    if shared := tables.shared_ids(tokenizer):
        id_ = min(shared)
        check.fail(
            f"{len(shared):,} IDs are shared",
            example=f"{id_} is {show_tokens(shared[id_])}",
            remedy="give each token its own ID",
        )


def test_each_token_has_one_id(check, tokenizer):
    """No surface form is listed twice."""
    if repeated := tables.repeated_surfaces(tokenizer):
        check.fail(
            f"{len(repeated):,} tokens are listed twice, and only one entry counts",
            example=show(repeated[0]),
            remedy="keep one of each",
        )
    if twins := tables.same_bytes(tokenizer):
        check.remark(
            f"{len(twins):,} byte strings have two spellings",
            example=show(twins[0]),
            remedy="none is needed if one is a byte fallback",
        )


def test_ids_have_no_gaps(check, tokenizer):
    """An embedding matrix with a row for each token has one for every ID."""
    check.measured, first = tables.unused_ids(tokenizer)
    if first is not None:
        # tiktoken reports its size with the gaps, so there they only waste rows.
        report = check.fail if tokenizer.format == "tokenizer.json" else check.remark
        report(
            f"{check.measured:,} IDs have no token, so the highest is beyond the number of tokens",
            example=f"ID {first}",
            remedy="renumber, or fill the gaps with reserved tokens",
        )


def test_entries_use_the_byte_alphabet(check, tokenizer):
    """A byte-level vocabulary spells a space as Ġ, and so on."""
    if not tokenizer.byte_level:
        check.not_applicable("it is not byte-level")
    if foreign := tables.outside_alphabet(tokenizer):
        check.remark(
            f"{len(foreign):,} entries are raw text, and can never fire",
            example=show(foreign[0]),
            remedy="spell them in the byte-level alphabet",
        )
