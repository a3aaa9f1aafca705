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
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.config import Json

NEW_TOKENS, NEW_TOKENS_FORMAT = "new_tokens.json", 1
ROLES = ("bos", "eos", "pad", "unk")


@dataclass(frozen=True)
class TokenMap:
    sources: list[list[int]]  # By new ID: the old ID, or those of its pieces, or none.
    new_ids: dict[int, int]  # By old ID, for the tokens that stay.
    kept: int
    roles: Json = field(default_factory=dict)  # Those that a recipe gives to other tokens.


def of_new_tokens(
    old: TokenizerModel, new: TokenizerModel, pieces: dict[int, list[int]]
) -> TokenMap:
    """Return the map of an extension, in which only the IDs in `pieces` have a new token."""
    sources = [pieces.get(id_, [id_]) for id_ in range(max(new.all_tokens) + 1)]
    stay = {id_: id_ for id_ in range(max(old.all_tokens) + 1) if id_ not in pieces}
    return TokenMap(sources, stay, len(stay))


def describe_new_tokens(
    old: TokenizerModel, new: TokenizerModel, pieces: dict[int, list[int]]
) -> bytes:
    """Return new_tokens.json: the new IDs, and what each one's row starts from."""
    entries = [
        {"id": id_, "text": token_text(new.tokens[id_]), "pieces": pieces[id_]}
        | ({"replaces": token_text(old.tokens[id_])} if id_ in old.tokens else {})
        for id_ in sorted(pieces)
    ]
    hashes = {"base_sha256": old.sha256, "tokenizer_sha256": new.sha256}
    return orjson.dumps(
        {"format": NEW_TOKENS_FORMAT, **hashes, "ids": sorted(pieces), "tokens": entries}
    )


def _of_an_extension(old: TokenizerModel, new: TokenizerModel, path: Path) -> TokenMap:
    stored = read_json(path)
    require_format(stored, NEW_TOKENS_FORMAT, "list of new tokens", path)
    if (stored.get("base_sha256"), stored.get("tokenizer_sha256")) != (old.sha256, new.sha256):
        raise InputError(
            f"{path.parent} is not an extension of {old.path}; extend this model itself"
        )
    return of_new_tokens(old, new, {entry["id"]: entry["pieces"] for entry in stored["tokens"]})


def token_map(old: TokenizerModel, new: TokenizerModel) -> TokenMap:
    """Read a build's map. Raises InputError unless `old` is the tokenizer it was built from."""
    if (listed := new.path.with_name(NEW_TOKENS)).is_file():
        return _of_an_extension(old, new, listed)
    manifest, path = manifest_of(new), new.path.with_name("embedding_map.json")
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
    if old.sha256 != stored["base_sha256"] and (cause := _difference(old, new, sources, manifest)):
        raise InputError(
            f"{old.path} is not the base of this build: {cause}; "
            "build again from a recipe whose `base` is the model's folder"
        )
    for token in new.added:
        sources[token.id] = [old.added_ids[token.content]] if token.content in old.added_ids else []
    old_ordinary = ordinary_ids(old)
    new_ids = {old_ordinary[t]: id_ for t, id_ in ordinary_ids(new).items() if t in old_ordinary}
    new_ids |= {sources[token.id][0]: token.id for token in new.added if sources[token.id]}
    kept = len(new_ids)
    # A new token that takes over a role, such as EOS, starts as the token that had it.
    for role in ROLES:
        before, after = (m.id_of(m.config_token(f"{role}_token") or "") for m in (old, new))
        if before is not None and after is not None:
            sources[after] = sources[after] or [before]
            new_ids.setdefault(before, after)
    roles = {f"{role}_token": name for role, name in manifest["recipe"]["roles"].items()}
    return TokenMap(sources, new_ids, kept, roles)


def _difference(
    old: TokenizerModel, new: TokenizerModel, sources: list[list[int]], manifest: Manifest
) -> str | None:
    """The same base may be saved in another format, so compare what the files say."""
    added = {entry["token"] for entry in manifest["added"]}
    base = {
        t: sources[id_][0] for t, id_ in ordinary_ids(new).items() if to_surface(t) not in added
    }
    gone = (entry for entry in manifest["removed"] if entry["base_id"] is not None)
    base |= {from_surface(entry["token"]) or b"": entry["base_id"] for entry in gone}
    if differing := base.items() ^ ordinary_ids(old).items():
        token, id_ = min(differing, key=lambda item: item[::-1])
        return f"only one of them has {show(token)} as ID {id_}"
    if manifest["recipe"]["special_tokens"] == "inherit":
        inherited = {(t.content, sources[t.id][0]) for t in new.added if sources[t.id]}
        # A base that is a bare rank file has placeholders where the model's files have names.
        named = {id_ for _, id_ in inherited}
        if extra := [t for t in old.added if t.id not in named]:
            return f"the model's has the added token {show(extra[0].content)}"
        if moved := [name for name, id_ in inherited if old.added_ids.get(name, id_) != id_]:
            return f"{show(min(moved))} has another ID"
    if old.steps("normalizer") != new.steps("normalizer"):
        return "its normalizer differs"
    if len(old.patterns) != len(new.patterns) or not all(
        map(str.endswith, new.patterns, old.patterns)
    ):
        return "its pre-tokenizer differs"
    return None
