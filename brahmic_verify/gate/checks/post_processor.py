"""What a default `encode` puts around a text. Every count turns it off, so none would show it."""

from itertools import zip_longest
from typing import Any

from brahmic_verify.errors import first_line, panics_as_errors
from brahmic_verify.gate.context import Exam
from brahmic_verify.runs.findings import Findings, fault
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel

BROKEN = "post-processor:template"
Frame = tuple[list[int], list[int]]  # The IDs before a text, and after it.


def stale_ids(model: TokenizerModel) -> list[tuple[Any, Any]]:
    """Tokens that the post-processor inserts under an ID that is not theirs."""
    inserted: list[tuple[Any, Any]] = []
    for step in model.steps("post_processor"):
        for entry in (step.get("special_tokens") or {}).values():
            inserted += zip_longest(entry.get("tokens", []), entry.get("ids", []))
        inserted += [(step[role][0], step[role][1]) for role in ("cls", "sep") if role in step]
    return [
        (content, id_) for content, id_ in inserted if not content or model.id_of(content) != id_
    ]


def frame_of(bare: list[int], full: list[int]) -> Frame:
    """
    >>> frame_of([7, 8], [1, 7, 8, 2])
    ([1], [2])
    """
    start = next((at for at in range(len(full)) if full[at : at + len(bare)] == bare), 0)
    return full[:start], full[start + len(bare) :]


@panics_as_errors()
def frame(model: TokenizerModel) -> Frame:
    if model.format != "tokenizer.json":
        return [], []
    return frame_of(model.encode("a"), model.backend.encode("a").ids)


def breakage(model: TokenizerModel) -> str | None:
    """How a default `encode` of a text, or of a pair, crashes, drops text or repeats it."""
    backend = model.backend
    for pair in (None, "b"):
        texts = ["a", pair] if pair else ["a"]
        call = f"encode({', '.join(map(repr, texts))})"
        try:
            with panics_as_errors():
                full = backend.encode("a", pair)
        except Exception as error:
            return f"{call} raises an error: {first_line(error)}"
        marked = zip(full.ids, full.special_tokens_mask, strict=False)
        kept = [id_ for id_, inserted in marked if not inserted]
        # A template may put the second text first.
        if sorted(kept) != sorted(id_ for text in texts for id_ in model.encode(text)):
            return f"{call} gives {full.tokens}"
    return None


def post_processor_keeps_the_text(exam: Exam) -> Findings:
    """With special tokens on, as they are by default, a text and a pair are encoded whole."""
    exam.require(
        exam.model.format == "tokenizer.json", "only a tokenizer.json has a post-processor"
    )
    if broken := breakage(exam.model):
        yield fault(
            BROKEN,
            "the post-processor's template is broken",
            example=broken,
            remedy="name each text once in it, and list its tokens in `special_tokens`",
        )


def post_processor_ids(exam: Exam) -> Findings:
    """The tokens that are put around a text go in under their own IDs."""
    if wrong := stale_ids(exam.model):
        content, id_ = wrong[0]
        real = exam.model.id_of(content) if content else None
        yield fault(
            "post-processor:stale-id",
            "the post-processor inserts a token under an ID that is not that token's",
            example=f"it inserts {show(content) if content else 'no token'} as {id_}",
            remedy=f"write {real} there" if real is not None else "insert only tokens that it has",
        )
