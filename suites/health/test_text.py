"""What happens to text on its way through."""

import random

import pytest
from hypothesis import configuration, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample

from brahmic_verify.diagnose import long_runs, pipeline
from brahmic_verify.measure.roundtrip import changes, smallest
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.text.languages import INDIC, language_name
from brahmic_verify.tokenizer import load

pytestmark = pytest.mark.health

ALPHABETS = {
    "any": (st.integers(0, 0xD7FF) | st.integers(0xE000, 0x10FFFF)).map(chr),
    "brahmic": st.integers(0x900, 0xD7F).map(chr) | st.sampled_from(" \u200c\u200d"),
    "whitespace": st.sampled_from(" \t\r\n\u00a0a1.'"),
}
LONGEST_SEQUENCE = 262_144


def judge_changes(check, tokenizer, changed):
    """Lost text fails. A canonical equivalent or a prefix space is a note."""
    if lost := next((change for change in changed if change.loses_text), None):
        check.fail(
            "text is lost",
            example=str(smallest(tokenizer, lost)),
            remedy="see which of the normalizer, pre-tokenizer, vocabulary and decoder drops it",
        )
    if changed:
        check.remark(
            "text comes back in an equivalent form",
            example=str(smallest(tokenizer, changed[0])),
            remedy="none, unless the exact code points matter",
        )


def test_probes_come_back(check, tokenizer):
    """The model-written probes survive a round trip."""
    judge_changes(check, tokenizer, changes(tokenizer, all_probes()))


def test_every_code_point_comes_back(check, tokenizer):
    """All 1,112,064 Unicode scalar values survive a round trip."""
    runs, changed = pipeline.code_point_runs(), []
    for start in range(0, len(runs), 512):
        changed += changes(tokenizer, runs[start : start + 512])
        if any(change.loses_text for change in changed):
            break
    judge_changes(check, tokenizer, changed)


@pytest.mark.parametrize("alphabet", ALPHABETS)
def test_random_text_comes_back(alphabet, check, tokenizer, workspace):
    """Seeded Hypothesis text survives a round trip."""
    configuration.set_hypothesis_home_dir(workspace.plan["scratch"])  # Not the user's folder.
    try:
        text = find(
            st.lists(ALPHABETS[alphabet]).map("".join),
            lambda text: any(change.loses_text for change in changes(tokenizer, [text])),
            settings=settings(max_examples=200, database=None, deadline=None),
            random=random.Random(0),
        )
    except NoSuchExample:
        return
    finally:
        configuration.set_hypothesis_home_dir(None)
    judge_changes(check, tokenizer, changes(tokenizer, [text]))


def test_long_sequence_comes_back(check, tokenizer):
    """A text of 256K tokens survives a round trip."""
    passage = " ".join(probes("sentences").values()) + "\n"
    text = passage * (LONGEST_SEQUENCE // max(len(tokenizer.encode(passage * 4)) // 4 - 1, 100) + 1)
    check.measured = len(tokenizer.encode(text))
    changed = changes(tokenizer, [text])
    judge_changes(check, tokenizer, changed and (changes(tokenizer, [passage]) or changed))


def test_encoding_is_deterministic(check, tokenizer):
    """A text has the same IDs alone, in a batch and after loading the file again."""
    texts, again = all_probes(), load(tokenizer.path)
    for text, ids in zip(texts, tokenizer.encode_batch(texts), strict=True):
        if not ids == tokenizer.encode(text) == again.encode(text):
            check.fail(
                "the same text gets different IDs",
                example=show(text),
                remedy="turn off sampling, and give each token one entry",
            )


def test_normalizer_keeps_text(check, tokenizer):
    """The normalizer changes nothing, or only to a canonical equivalent."""
    if not tokenizer.steps("normalizer") and tokenizer.format != "sentencepiece":
        check.not_applicable("it has no normalizer")
    found = list(pipeline.normalizer_changes(tokenizer, all_probes() + pipeline.code_point_runs()))
    for change in sorted(found, key=lambda change: not change.loses_text):
        if change.loses_text:
            check.fail(
                "the normalizer changes what the text says",
                example=str(change),
                remedy="remove it, or use NFC",
            )
        check.remark(
            "the normalizer picks a canonical form",
            example=str(change),
            remedy="none, unless the exact code points matter",
        )


def test_words_stay_whole_at_vowel_signs(check, tokenizer):
    """The pre-tokenizer does not cut a word at its combining marks."""
    costs = {code: pipeline.vowel_sign_cost(tokenizer, probes("sentences")[code]) for code in INDIC}
    if cut := {language_name(code): cost for code, cost in costs.items() if cost}:
        floors = ", ".join(f"{name} {cost.pieces_per_word:.1f}" for name, cost in cut.items())
        word = next(iter(cut.values())).example
        pieces = map(tokenizer.bytes_of, tokenizer.pre_tokenize(word))
        check.remark(
            f"words are cut at vowel signs, so tokens per word are at least: {floors}",
            example=f"{show(word)} is {show_tokens(pieces)}",
            remedy=r"match [\p{L}\p{M}] where the pattern has \p{L}",
        )


def test_pattern_reads_the_same_in_other_engines(check, tokenizer):
    """Oniguruma, in `tokenizers`, splits as tiktoken's and Python's engines would."""
    if not tokenizer.patterns or tokenizer.load_error:
        check.not_applicable("its pre-tokenizer has no pattern that the library loads")
    for pattern in tokenizer.patterns:
        if found := pipeline.engine_disagreement(pattern, all_probes()):
            check.remark(
                "engines read the pattern differently",
                example=found,
                remedy="avoid `{m,n}+` and other syntax that is one engine's own",
            )


def test_numbers_split_by_one_rule(check, tokenizer):
    """Numbers of one length are cut at the same places."""
    shapes = {}
    for number in map(str, range(1000, 10_000, 7)):
        pieces = [piece for piece in tokenizer.pieces(number) if piece.strip()]
        shapes.setdefault(tuple(len(piece.strip()) for piece in pieces), pieces)
    check.measured = " or ".join("+".join(map(str, shape)) for shape in sorted(shapes)[:4])
    if len(shapes) > 1:
        first, second = (show(b"|".join(pieces)) for pieces in list(shapes.values())[:2])
        check.remark(
            f"four-digit numbers are cut in {len(shapes)} ways",
            example=f"{first} and {second}",
            remedy="split digits in the pre-tokenizer",
        )


@pytest.mark.parametrize("run", long_runs.RUNS)
def test_long_run(run, check, tokenizer, workspace):
    """A megabyte of one character comes back whole, without a crash and in linear time."""
    tokenizer.encode("")  # If the file does not load, that is another check's finding.
    timing = workspace.once("long-runs", compute=lambda: long_runs.time_runs(tokenizer.path))[run]
    if problem := timing.problem:
        check.fail(
            problem,
            example=f"{show(long_runs.RUNS[run])} repeated to {long_runs.RUN_BYTES:,} bytes",
            remedy="mend the pattern or normalizer, or cut such runs before encoding",
        )
