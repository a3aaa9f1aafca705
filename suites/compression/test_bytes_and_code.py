"""Bytes per token, code and math, and the corpora that they are measured on."""

from contextlib import suppress

from brahmic_verify.errors import MissingInputError
from brahmic_verify.measure.roundtrip import changes
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.text.languages import INDIC

NEAREST = {
    "english": ("FLORES-200 English", [("flores200", "en")]),
    "brahmic": ("FLORES-200's 11 Brahmic languages", [("flores200", code) for code in INDIC]),
    "code": ("HumanEval and MBPP", [("humaneval",), ("mbpp",)]),
    "math": ("GSM8K-train", [("gsm8k",)]),
}


def bytes_per_token(workspace, name, column):
    tallies = [workspace.tally(name, *corpus) for corpus in NEAREST[column][1]]
    return sum(tally.utf8_bytes for tally in tallies) / sum(tally.tokens for tally in tallies)


@claims("bytes-per-token/*/math", "bytes-per-token/*/brahmic")
def test_bytes_per_token(claim, workspace):
    """The cells that the unpublished mix cannot explain: GSM8K is its only math."""
    claim.check(
        bytes_per_token(workspace, claim.tokenizer, claim.column), f"on {NEAREST[claim.column][0]}"
    )


@claims("bytes-per-token/*", measurable=False)
def test_bytes_per_token_on_the_composite(claim, workspace):
    """The note gives the figure on the nearest public corpus, which settles nothing."""
    nearest = ""
    if claim.column in NEAREST:
        with suppress(MissingInputError):
            figure = bytes_per_token(workspace, claim.tokenizer, claim.column)
            nearest = f"{figure:.2f} on {NEAREST[claim.column][0]}"
    claim.unmeasurable(nearest)


def tokens_per_character(claim, workspace, row, corpus):
    def measure():
        return workspace.tally(claim.tokenizer, corpus).tokens_per_character

    return claim.measured_or_published(f"code/{row}/{corpus}", measure)


@claims("non-indic/*/humaneval", "non-indic/*/mbpp", "non-indic/*/gsm8k")
def test_code_and_math(claim, workspace):
    """Tokens per character."""
    claim.check(tokens_per_character(claim, workspace, claim.row, claim.column))


def loses_code(model):
    return any(change.loses_text for change in changes(model, [probes("hard-text")["code"]]))


@claims("best-in-class/*")
def test_no_comparator_is_better(claim, workspace):
    """A comparator's tokens per character, against the figure that the paper prints for itself."""
    figure = tokens_per_character(claim, workspace, claim.column, claim.row)
    is_measured = claim.basis == "measured"
    if is_measured and workspace.fact(claim.tokenizer, "code round trip", find=loses_code):
        claim.not_applicable("it does not keep code whole, so fewer tokens would prove nothing")
    claim.check(figure)


@claims("code/*")
def test_code_and_math_beside_the_crop(claim, workspace):
    """The figures that §4.2 gives for both tokenizers."""
    claim.check(
        getattr(workspace.tally(claim.tokenizer, claim.parts[1]), claim.column.replace("-", "_"))
    )


@claims("corpus/*")
def test_corpus_size(claim, workspace):
    """Without line ends. A word is what `str.split` gives."""
    sample = workspace.sample(claim.row, "en" if claim.row in ("flores200", "in22-gen") else None)
    words, _, size = sample.sizes
    claim.check({"documents": sample.documents, "words": words, "bytes": size}[claim.column])
