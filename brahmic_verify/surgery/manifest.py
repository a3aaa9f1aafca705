"""manifest.json: what a build was made from, and every token that it removed or added, and why."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json, require_format
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.text.display import token_text
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import TokenizerModel

if TYPE_CHECKING:
    from brahmic_verify.surgery.assembly import Numbering
    from brahmic_verify.surgery.operation import Vocabulary

FORMAT = 1
NAME = "manifest.json"
Manifest = dict[str, Any]
_READ_BY_CHECKS = {
    "recipe",
    "recipe_digest",
    "base_sha256",
    "profile_sha256",
    "profile_sources",
    "allocation",
    "curves",
    "added",
}


def describe_changes(
    vocabulary: "Vocabulary", numbering: "Numbering", old_ids: dict[bytes, int]
) -> Manifest:
    """A token that was dropped and then learned again is in neither list."""
    removed = [
        _entry(token, reason) | {"base_id": old_ids.get(token)}
        for token, reason in vocabulary.removed.items()
        if token not in numbering.ids
    ]
    added = [
        _entry(token, vocabulary.added.get(token, "byte"))
        | {"id": id_, "gain": vocabulary.gains.get(token)}
        for token, id_ in numbering.ids.items()
        if token not in old_ids
    ]
    return {
        "summary": {"removed": _summary(removed), "added": _summary(added)},
        "allocation": vocabulary.allocation,
        "curves": {
            script: {"words": curve.words, "tokens": curve.tokens, "gains": curve.gains}
            for script, curve in vocabulary.curves.items()
        },
        "removed": removed,
        "added": added,
    }


def _entry(token: bytes, reason: str) -> Manifest:
    script = "+".join(sorted(scripts_in(token))) or "none"
    return {
        "token": to_surface(token),
        "text": token_text(token),
        "script": script,
        "reason": reason,
    }


def _summary(entries: list[Manifest]) -> Manifest:
    def counted(values: Iterable[str]) -> dict[str, int]:
        return dict(Counter(values).most_common())

    return {
        "total": len(entries),
        "by_reason": counted(entry["reason"] for entry in entries),
        "by_script": counted(entry["script"] for entry in entries),
    }


def manifest_of(model: TokenizerModel) -> Manifest | None:
    """The manifest beside a tokenizer, if it is ours and describes these very bytes."""
    path = model.path.with_name(NAME)
    try:
        stored = read_json(path) if path.is_file() else None
    except InputError:
        return None  # The name is a common one.
    if not isinstance(stored, dict) or stored.get("tokenizer_sha256") != model.sha256:
        return None
    require_format(stored, FORMAT, "build manifest", path)
    if absent := sorted(_READ_BY_CHECKS - stored.keys()):
        raise InputError(f"{path} has no `{absent[0]}`; build the tokenizer again")
    return stored
