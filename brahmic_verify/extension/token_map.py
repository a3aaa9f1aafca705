"""Which of a model's tokens each token of a build starts from."""

from dataclasses import dataclass, field
from pathlib import Path

import orjson

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json, require_format, sha256
from brahmic_verify.surgery.assembly import ordinary_ids
from brahmic_verify.surgery.exports import EMBEDDING_MAP_FORMAT
from brahmic_verify.surgery.manifest import Manifest, manifest_of
from brahmic_verify.text.bytelevel import from_surface, to_surface
from brahmic_verify.text.display import show, token_text
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.tokenizer.config import Json

NEW_TOKENS, NEW_TOKENS_FORMAT = "new_tokens.json", 1
ROLES = ("bos", "eos", "pad", "unk")


@dataclass(frozen=True)
class TokenMap:
    sources: list[list[int]]  # By new ID: the old ID, or those of its pieces, or none.
    new_ids: dict[int, int]  # By old ID, for the tokens that stay.
    kept: int
    roles: Json = field(default_factory=dict)  # Those that a recipe gives to other tokens.


def for_new_tokens(
    old: TokenizerModel, new: TokenizerModel, pieces: dict[int, list[int]]
) -> TokenMap:
    """Return the map of an extension, in which only the IDs in `pieces` have a new token."""
    sources = [pieces.get(id_, [id_]) for id_ in range(max(new.all_tokens) + 1)]
    stay = {id_: id_ for id_ in range(max(old.all_tokens) + 1) if id_ not in pieces}
    return TokenMap(sources, stay, len(stay))


def describe_new_tokens(
    old: TokenizerModel,
    new: TokenizerModel,
    pieces: dict[int, list[int]],
    gguf_pre_tokenizer: str | None,
) -> bytes:
    """Return new_tokens.json: the new IDs, and what each one's row starts from."""
    entries = []
    for id_ in sorted(pieces):
        entry = {"id": id_, "text": token_text(new.tokens[id_]), "pieces": pieces[id_]}
        if id_ in old.tokens:
            entry["replaces"] = token_text(old.tokens[id_])
        entries.append(entry)
    hashes = {"base_sha256": old.sha256, "tokenizer_sha256": new.sha256}
    earlier_rows = [id_ for id_ in new_rows(old.path.parent) if id_ in new.all_tokens]
    earlier = [id_ for id_ in untrained_ids(old.path.parent) if id_ in new.all_tokens]
    return orjson.dumps(
        {
            "format": NEW_TOKENS_FORMAT,
            **hashes,
            "ids": sorted(pieces),
            "all_ids": sorted({*earlier_rows, *pieces}),
            "untrained_ids": sorted({*earlier, *pieces}),
            "gguf_pre_tokenizer": gguf_pre_tokenizer,
            "tokens": entries,
        }
    )


def describe_a_transplant(old: TokenizerModel, mapping: TokenMap) -> bytes:
    """Return new_tokens.json for a model that was moved to a build's vocabulary."""
    inherited = {new for id_, new in mapping.new_ids.items() if mapping.sources[new] == [id_]}
    ids = sorted(set(range(len(mapping.sources))) - inherited)

    def with_the_earlier(old_ids: list[int]) -> list[int]:
        return sorted({*ids, *(mapping.new_ids[id_] for id_ in old_ids if id_ in mapping.new_ids)})

    return orjson.dumps(
        {
            "format": NEW_TOKENS_FORMAT,
            "ids": ids,
            "all_ids": with_the_earlier(new_rows(old.path.parent)),
            "untrained_ids": with_the_earlier(untrained_ids(old.path.parent)),
        }
    )


def _stored_in(place: Path) -> Json:
    """Return a folder's new_tokens.json, or nothing if it has none."""
    path = place / NEW_TOKENS
    if not path.exists():
        return _from_a_manifest(place)
    stored: Json = read_json(path)
    require_format(stored, NEW_TOKENS_FORMAT, "list of new tokens", path)
    return stored


def _from_a_manifest(place: Path) -> Json:
    """Return the same for a model that an earlier release transplanted, and left no such list."""
    if not (place / "manifest.json").exists() or not (place / "config.json").exists():
        return {}
    manifest = manifest_of(load(place))
    if manifest is None:
        return {}
    return {"format": NEW_TOKENS_FORMAT, "ids": [entry["id"] for entry in manifest["added"]]}


def _listed(place: Path, key: str) -> list[int]:
    stored = _stored_in(place)
    ids = stored.get(key, stored.get("ids", []))  # An older file has only the second.
    if not isinstance(ids, list) or not all(type(id_) is int and id_ >= 0 for id_ in ids):
        raise InputError(f"{place / NEW_TOKENS} does not list IDs; extend the model again")
    return sorted(set(ids))


def new_rows(place: Path) -> list[int]:
    """Return every row that an extension or a transplant has given a folder's model, in order."""
    return sorted({*_listed(place, "all_ids"), *untrained_ids(place)})


def untrained_ids(place: Path) -> list[int]:
    """Return those of the new rows that have been in no batch of training, in order."""
    return _listed(place, "untrained_ids")


def set_untrained_ids(place: Path, ids: list[int]) -> None:
    """Write into a folder's new_tokens.json which rows still need training."""
    stored = _stored_in(place) | {"all_ids": new_rows(place), "untrained_ids": ids}
    (place / NEW_TOKENS).write_bytes(orjson.dumps(stored))


def has_a_changed_pattern(place: Path) -> bool:
    """Return whether an earlier extension has named a pre-tokenizer for llama.cpp."""
    return bool(_stored_in(place).get("gguf_pre_tokenizer"))


def _read_new_tokens(old: TokenizerModel, new: TokenizerModel, path: Path) -> TokenMap:
    stored = read_json(path)
    require_format(stored, NEW_TOKENS_FORMAT, "list of new tokens", path)
    if (stored.get("base_sha256"), stored.get("tokenizer_sha256")) != (old.sha256, new.sha256):
        raise InputError(
            f"{path.parent} is not an extension of {old.path}; extend this model itself"
        )
    return for_new_tokens(old, new, {entry["id"]: entry["pieces"] for entry in stored["tokens"]})


def read_token_map(old: TokenizerModel, new: TokenizerModel) -> TokenMap:
    """Read a build's map. Raises InputError unless `old` is the tokenizer it was built from."""
    new_tokens = new.path.with_name(NEW_TOKENS)
    if new_tokens.is_file():
        return _read_new_tokens(old, new, new_tokens)
    manifest, sources = _read_embedding_map(old, new)
    # The model's own files say best which added tokens it has.
    new_ids = {}
    old_ordinary = ordinary_ids(old)
    for token, id_ in ordinary_ids(new).items():
        if token in old_ordinary:
            new_ids[old_ordinary[token]] = id_
    for added in new.added:
        sources[added.id] = []
        if added.content in old.added_ids:
            sources[added.id] = [old.added_ids[added.content]]
            new_ids[old.added_ids[added.content]] = added.id
    kept = len(new_ids)
    # A new token that takes over a role, such as EOS, starts as the token that had it.
    for role in ROLES:
        before = old.id_of(old.config_token(f"{role}_token") or "")
        after = new.id_of(new.config_token(f"{role}_token") or "")
        if before is not None and after is not None:
            sources[after] = sources[after] or [before]
            new_ids.setdefault(before, after)
    roles = {f"{role}_token": name for role, name in manifest["recipe"]["roles"].items()}
    return TokenMap(sources, new_ids, kept, roles)


def _read_embedding_map(
    old: TokenizerModel, new: TokenizerModel
) -> tuple[Manifest, list[list[int]]]:
    """Return a build's manifest, and the old IDs behind each new one."""
    manifest = manifest_of(new)
    path = new.path.with_name("embedding_map.json")
    if manifest is None or not path.is_file():
        raise InputError(
            f"{new.path.parent} is not a whole build; pass what `brahmic-verify build` wrote"
        )
    stored = read_json(path)
    require_format(stored, EMBEDDING_MAP_FORMAT, "embedding map", path)
    if sha256(path.read_bytes()) != manifest["files"].get(path.name):
        raise InputError(
            f"{path} is not the one that its manifest lists; build the tokenizer again"
        )
    sources: list[list[int]] = stored["old_ids"]
    if old.sha256 != stored["base_sha256"]:
        # The same base may be saved in another format, so compare what the files say.
        difference = _difference_from_the_base(old, new, sources, manifest)
        if difference:
            raise InputError(
                f"{old.path} is not the base of this build: {difference}; "
                "build again from a recipe whose `base` is the model's folder"
            )
    return manifest, sources


def _difference_from_the_base(
    old: TokenizerModel, new: TokenizerModel, sources: list[list[int]], manifest: Manifest
) -> str | None:
    """Return how the model's tokenizer differs from the build's base, in words, or None."""
    differing = _base_vocabulary(new, sources, manifest).items() ^ ordinary_ids(old).items()
    if differing:
        id_, token = min((id_, token) for token, id_ in differing)
        return f"only one of them has {show(token)} as ID {id_}"
    if manifest["recipe"]["special_tokens"] == "inherit":
        inherited = {t.content: sources[t.id][0] for t in new.added if sources[t.id]}
        # Compare by ID: a bare rank file has placeholders where the model's files have names.
        inherited_ids = set(inherited.values())
        extra = [token for token in old.added if token.id not in inherited_ids]
        if extra:
            return f"the model's has the added token {show(extra[0].content)}"
        moved = [name for name, id_ in inherited.items() if old.added_ids.get(name, id_) != id_]
        if moved:
            return f"{show(min(moved))} has another ID"
    if old.steps("normalizer") != new.steps("normalizer"):
        return "its normalizer differs"
    # A build with superwords puts an alternative before the base's pattern.
    keeps_the_patterns = all(map(str.endswith, new.patterns, old.patterns))
    if len(old.patterns) != len(new.patterns) or not keeps_the_patterns:
        return "its pre-tokenizer differs"
    return None


def _base_vocabulary(
    new: TokenizerModel, sources: list[list[int]], manifest: Manifest
) -> dict[bytes, int]:
    """Return the base's ordinary tokens and IDs, worked out from the build's own files."""
    added = {entry["token"] for entry in manifest["added"]}
    vocabulary = {}
    for token, id_ in ordinary_ids(new).items():
        if to_surface(token) not in added:
            vocabulary[token] = sources[id_][0]
    for entry in manifest["removed"]:
        if entry["base_id"] is not None:
            vocabulary[from_surface(entry["token"]) or b""] = entry["base_id"]
    return vocabulary
