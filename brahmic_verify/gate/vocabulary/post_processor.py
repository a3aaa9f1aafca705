"""Checks on what a default `encode` puts around a text. Every count turns that off."""

from itertools import zip_longest
from typing import NamedTuple

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.normalizer import steps_with_places
from brahmic_verify.gate.vocabulary import framing
from brahmic_verify.runs.findings import Edit, Findings, Place, fault
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel


def post_processor_keeps_the_text(context: CheckContext) -> Findings:
    """Check that a text and a pair are encoded whole with special tokens on, as is the default.

    Why it matters: A broken template crashes, drops or repeats the text in every ordinary call.

    Example: The template for a pair names `$A` twice and `$B` never, so the second text is lost.

    Remedy: Name each text once in the template, and list its tokens in `special_tokens`.
    """
    is_json = context.model.format == "tokenizer.json"
    context.require(is_json, "only a tokenizer.json has a post-processor")
    broken = framing.broken_template(context.model)
    if broken:
        yield broken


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
