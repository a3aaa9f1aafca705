"""The paper's worked examples."""

from brahmic_verify.measure.tally import broken_characters
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.display import token_text
from brahmic_verify.text.scripts import block_characters


def pieces_for_the_report(claim, workspace, example):
    _, pieces = workspace.encoded(claim.tokenizer, probes("examples")[example])
    claim.details["example"] = {
        "text": probes("examples")[example],
        "tokenizer": claim.tokenizer,
        "pieces": [[token_text(piece), is_fragment(piece)] for piece in pieces],
    }
    return pieces


@claims("merge-trace/*")
def test_odia_sentence(claim, workspace):
    """A character is broken if its bytes lie in more than one token."""
    pieces = pieces_for_the_report(claim, workspace, "odia")
    broken = broken_characters(pieces)
    figures = {
        "tokens": len(pieces),
        "broken": broken,
        "broken-percent": 100 * broken / max(len(pieces), 1),
    }
    claim.check(figures[claim.column])


@claims("example/*")
def test_example(claim, workspace):
    """Encoded alone, with no leading space."""
    example = claim.parts[1]
    pieces = pieces_for_the_report(claim, workspace, example)
    ids, _ = workspace.encoded(claim.tokenizer, probes("examples")[example])
    figures = {
        "tokens": len(pieces),
        "pieces": "|".join(map(token_text, pieces)),
        "ids": " ".join(map(str, ids)),
        "lacks-it": len(pieces) > 1,
        "one-by-one": all(len(piece) == 1 for piece in pieces),
    }
    claim.check(figures[claim.column])


@claims("regime/tekken/oriya-tokens-per-character")
def test_oriya_falls_to_bytes(claim, workspace):
    """Each character of the block, encoded alone."""
    encodings = workspace.tokenizer(claim.tokenizer).encode_batch(block_characters("Oriya"))
    claim.check(sum(map(len, encodings)) / len(encodings))


@claims("text/*")
def test_example_text(claim):
    """Code points and UTF-8."""
    text = probes("examples")[claim.row]
    utf8 = text.encode()
    claim.check(
        {"characters": len(text), "bytes": len(utf8), "hex": utf8.hex(" ").upper()}[claim.column]
    )


@claims("alphabet/*")
def test_byte_level_spelling(claim):
    """GPT-2's mapping of bytes to characters."""
    claim.check(to_surface("न".encode()))
