"""Checks on what a default `encode` puts around a text. Every count turns that off."""

from itertools import zip_longest
from typing import NamedTuple

from brahmic_verify.errors import first_line, panics_as_errors, raise_if_the_machine_failed
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.normalizer import steps_with_places
from brahmic_verify.observe.auto import Frame, frame_of
from brahmic_verify.runs.findings import Edit, Findings, Place, fault
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel

BROKEN = "post-processor:template"


def post_processor_keeps_the_text(context: CheckContext) -> Findings:
    """Check that a text and a pair are encoded whole with special tokens on, as is the default.

    Why it matters: A broken template crashes, drops or repeats the text in every ordinary call.

    Example: The template for a pair names `$A` twice and `$B` never, so the second text is lost.

    Remedy: Name each text once in the template, and list its tokens in `special_tokens`.
    """
    is_json = context.model.format == "tokenizer.json"
    context.require(is_json, "only a tokenizer.json has a post-processor")
    broken = how_it_breaks(context.model)
    if broken:
        yield fault(
            BROKEN,
            "the post-processor's template is broken",
            example=broken,
            remedy="name each text once in it, and list its tokens in `special_tokens`",
        )


def post_processor_ids(context: CheckContext) -> Findings:
    """Check that the tokens which are put around a text go in under their own IDs.

    Why it matters: The post-processor stores IDs of its own. When the vocabulary is numbered again,
    every text starts or ends with some other token.

    Example: BOS has moved to 32000, and the post-processor still inserts 1.

    Remedy: Write the token's present ID in the post-processor.
    """
    model = context.model
    wrong = _stale_ids(model)
    if not wrong:
        return
    content, id_, _ = wrong[0]
    inserted = show(content) if content else "no token"
    edits = [Edit(context.file, each.place, model.id_of(each.token or "")) for each in wrong]
    remedy = f"write {edits[0].value} there"
    if any(edit.value is None for edit in edits):
        remedy, edits = "insert only tokens that it has", []
    yield fault(
        "post-processor:stale-id",
        "the post-processor inserts a token under an ID that is not that token's",
        example=f"it inserts {inserted} as {id_}",
        remedy=remedy,
        edits=edits,
        offenders=[str(each.token) for each in wrong],
    )


class _Inserted(NamedTuple):
    token: str | None
    id: int | None
    place: Place  # Of the ID, in tokenizer.json.


def _stale_ids(model: TokenizerModel) -> list[_Inserted]:
    """Return each token that the post-processor inserts under an ID that is not its own."""
    inserted = []
    for place, step in steps_with_places(model, "post_processor"):
        for name, entry in (step.get("special_tokens") or {}).items():
            pairs = zip_longest(entry.get("tokens", []), entry.get("ids", []))
            for index, (token, id_) in enumerate(pairs):
                inserted.append(
                    _Inserted(token, id_, (*place, "special_tokens", name, "ids", index))
                )
        for role in ("cls", "sep"):
            if role in step:
                inserted.append(_Inserted(step[role][0], step[role][1], (*place, role, 1)))
    return [each for each in inserted if not each.token or model.id_of(each.token) != each.id]


@panics_as_errors()
def frame(model: TokenizerModel) -> Frame:
    """Return the IDs that a default `encode` puts before a text, and after it."""
    if model.format != "tokenizer.json":
        return [], []
    return frame_of(model.encode("a"), model.backend.encode("a").ids)


def frame_in_use(context: CheckContext) -> Frame | None:
    """Return the frame that `AutoTokenizer` gives a text, or else the file's, or None."""
    loaded = context.staging.loaded()
    if loaded:
        return loaded.frame
    if context.model.format == "tokenizer.json" and not how_it_breaks(context.model):
        return frame(context.model)
    return None


def how_it_breaks(model: TokenizerModel) -> str | None:
    """Return how a default `encode` of a text or a pair crashes, drops or repeats text, or None."""
    backend = model.backend
    for pair in None, "b":
        texts = ["a", pair] if pair else ["a"]
        call = f"encode({', '.join(map(repr, texts))})"
        try:
            with panics_as_errors():
                full = backend.encode("a", pair)
        except Exception as error:
            raise_if_the_machine_failed(error)
            return f"{call} raises an error: {first_line(error)}"
        marked = zip(full.ids, full.special_tokens_mask, strict=False)
        kept = [id_ for id_, is_inserted in marked if not is_inserted]
        expected = [id_ for text in texts for id_ in model.encode(text)]
        if sorted(kept) != sorted(expected):  # A template may put the second text first.
            return f"{call} gives {full.tokens}"
    return None
