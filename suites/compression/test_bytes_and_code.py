"""Bytes per token, code and math, and the corpora that they are measured on."""

from contextlib import suppress

from brahmic_verify.errors import MissingInputError
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.languages import INDIC

NEAREST = {
    "english": ("FLORES-200 English", [("flores200", "en")]),
    "brahmic": ("FLORES-200's 11 Brahmic languages", [("flores200", code) for code in INDIC]),
    "code": ("HumanEval and MBPP", [("humaneval",), ("mbpp",)]),
    "math": ("GSM8K-train", [("gsm8k",)]),
}


def bytes_per_token(bench, name, column):
    tallies = [bench.tally(name, *corpus) for corpus in NEAREST[column][1]]
    return sum(tally.utf8_bytes for tally in tallies) / sum(tally.tokens for tally in tallies)


@claims("bytes-per-token/*/math", "bytes-per-token/*/brahmic")
def test_bytes_per_token(claim, bench):
    """The cells that the unpublished mix cannot explain: GSM8K is its only math."""
    claim.check(
        bytes_per_token(bench, claim.tokenizer, claim.column), f"on {NEAREST[claim.column][0]}"
    )


@claims("bytes-per-token/*", measurable=False)
def test_bytes_per_token_on_the_composite(claim, bench):
    """The note gives the figure on the nearest public corpus, which settles nothing."""
    nearest = ""
    if claim.column in NEAREST:
        with suppress(MissingInputError):
            figure = bytes_per_token(bench, claim.tokenizer, claim.column)
            nearest = f"{figure:.2f} on {NEAREST[claim.column][0]}"
    claim.unmeasurable(nearest)


@claims("non-indic/*/humaneval", "non-indic/*/mbpp", "non-indic/*/gsm8k")
def test_code_and_math(claim, bench):
    """Tokens per character."""
    claim.check(bench.tally(claim.tokenizer, claim.column).tokens_per_character)


@claims("best-in-class/*")
def test_no_comparator_is_better(claim, bench):
    """A comparator's tokens per character, against the figure that the paper prints for itself."""
    claim.check(bench.tally(claim.tokenizer, claim.row).tokens_per_character)


@claims("code/*")
def test_code_and_math_beside_the_crop(claim, bench):
    """The figures that §4.2 gives for both tokenizers."""
    claim.check(
        getattr(bench.tally(claim.tokenizer, claim.parts[1]), claim.column.replace("-", "_"))
    )


@claims("corpus/*")
def test_corpus_size(claim, bench):
    """Without line ends. A word is what `str.split` gives."""
    documents = bench.corpus(claim.row, "en" if claim.row in ("flores200", "in22-gen") else None)
    size = {
        "documents": lambda text: 1,
        "words": lambda text: len(text.split()),
        "bytes": lambda text: len(text.encode()),
    }
    claim.check(sum(map(size[claim.column], documents)))
