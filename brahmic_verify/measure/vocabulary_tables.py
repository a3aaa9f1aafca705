"""Faults in a tokenizer's own tables. None of these needs the library to load the file."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from operator import itemgetter
from typing import Any

from brahmic_verify.text.bytelevel import ALPHABET, UNUSED_BY_UTF8, to_surface
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN, JsonTokenizer

_OUTSIDE_ALPHABET = re.compile(f"[^{re.escape(ALPHABET)}]")


def shared_ids(model: TokenizerModel) -> dict[int, list[str]]:
    """IDs that the file gives to more than one token."""
    added = {(token.content, token.id) for token in model.added}
    assigned = model.entries + [(s, id_) for s, id_ in added if model.vocab.get(s) != id_]
    if len(set(map(itemgetter(1), assigned))) == len(assigned):
        return {}
    owners = defaultdict(list)
    # An added token may stand in the vocabulary under its byte-level spelling.
    respelled = {(to_surface(t.content.encode()), t.id): t.content for t in model.added}
    for surface, id_ in sorted({(respelled.get(e, e[0]), e[1]) for e in assigned}):
        owners[id_].append(surface)
    return {id_: surfaces for id_, surfaces in owners.items() if len(surfaces) > 1}


def repeated_surfaces(model: TokenizerModel) -> list[str]:
    """Spellings that the file lists under more than one ID. JSON parsers keep only the last."""
    vocab, entries = model.vocab, model.entries
    repeated = [s for s, id_ in entries if vocab[s] != id_] if len(vocab) < len(entries) else []
    repeated += (t.content for t in model.added if vocab.get(t.content, t.id) != t.id)
    repeated += (t.content for t in model.added if model.added_ids[t.content] != t.id)
    if isinstance(model, JsonTokenizer) and model.format == "tokenizer.json":

        def count_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            table = dict(pairs)
            if len(table) < len(pairs):
                repeated.extend(key for key, value in pairs if table[key] != value)
            return table

        json.loads(model.without_merges(), object_pairs_hook=count_repeated_keys)
    return list(dict.fromkeys(repeated))


def same_bytes(model: TokenizerModel) -> list[bytes]:
    """Different entries that stand for the same bytes, such as `a` and `<0x61>`."""
    if any(map(model.settings["model"].get, ("continuing_subword_prefix", "end_of_word_suffix"))):
        return []
    return [token for token, times in Counter(model.tokens.values()).items() if times > 1]


def unused_ids(model: TokenizerModel) -> tuple[int, int | None]:
    """How many IDs below the highest have no token, and the first of them."""
    ids = sorted(model.all_tokens)
    first = next((expected for expected, id_ in enumerate(ids) if id_ != expected), None)
    return ids[-1] + 1 - len(ids), first


def missing_bytes(model: TokenizerModel) -> list[int] | None:
    """None for a tokenizer that does not work on bytes."""
    if model.byte_level:
        return [byte for byte in range(256) if to_surface(bytes([byte])) not in model.vocab]
    if model.settings["model"].get("byte_fallback"):
        # An ASCII character that is a token itself never needs its fallback.
        spelled = {token[0] for token in model.tokens.values() if len(token) == 1}
        spelled.update(
            int(byte[1], 16) for byte in map(BYTE_TOKEN.fullmatch, model.special) if byte
        )
        return [byte for byte in range(256) if byte not in spelled]
    return None


def needed_bytes(model: TokenizerModel) -> list[int]:
    """The missing bytes that UTF-8 uses."""
    return [byte for byte in missing_bytes(model) or () if byte not in UNUSED_BY_UTF8]


def text_with_byte(byte: int) -> str:
    """The first character whose UTF-8 has this byte."""
    points = (*range(0x800), *range(0x800, 0xD800, 64), *range(0xE000, 0x110000, 64))
    return next(chr(point) for point in points if byte in chr(point).encode())


def outside_alphabet(model: TokenizerModel) -> list[str]:
    """Entries of a byte-level vocabulary that are not spelled in the byte-level alphabet."""
    if not model.byte_level:
        return []
    exempt = {token.content for token in model.added} | {model.settings["model"].get("unk_token")}
    return [s for s in filter(_OUTSIDE_ALPHABET.search, model.vocab) if s not in exempt]


def broken_merges(model: TokenizerModel) -> list[tuple[str, str]]:
    """Each merge that names a token which is not in the vocabulary, and that token."""
    vocab, prefix = model.vocab, model.settings["model"].get("continuing_subword_prefix")
    if model.format == "tokenizer.json" and not prefix and not model.load_error:
        return []  # The library looks up the same three names, and refuses a file that lacks one.
    return [
        (f"{left} {right}", next(name for name in (left, right, made) if name not in vocab))
        for left, right in model.merges
        if not ((made := model.merged(left, right)) in vocab and left in vocab and right in vocab)
    ]


def repeated_merges(model: TokenizerModel) -> list[str]:
    if len(set(model.merges)) == len(model.merges):
        return []
    return [" ".join(merge) for merge, times in Counter(model.merges).items() if times > 1]


def unreachable(model: TokenizerModel, surfaces: Iterable[str] | None = None) -> list[str]:
    """Entries that the merges, run on the entry's own characters, do not arrive at."""
    settings, never = model.settings["model"], len(model.merges)
    prefix = settings.get("continuing_subword_prefix") or ""
    suffix = settings.get("end_of_word_suffix") or ""

    def reached(surface: str) -> bool:
        bare = surface.removeprefix(prefix).removesuffix(suffix) or surface
        parts = [prefix + character for character in bare] if prefix else list(bare)
        parts[0] = parts[0] if surface.startswith(prefix) else bare[0]
        parts[-1] += suffix if surface.endswith(suffix) else ""
        while len(parts) > 1:
            ranks = [priority.get(pair, never) for pair in pairwise(parts)]
            if (best := min(ranks)) == never:
                return False
            at = ranks.index(best)
            parts[at : at + 2] = [model.merged(parts[at], parts[at + 1])]
        return True

    exempt = {token.content for token in model.added} | {settings.get("unk_token"), ""}
    suspects = [s for s in (model.vocab if surfaces is None else surfaces) if s not in exempt]
    if not (prefix or suffix) and model.library == "tokenizers" and model.can_encode:
        suspects = _not_one_token_by_merges(model, suspects)
    if not suspects:
        return []
    priority = {merge: rank for rank, merge in enumerate(model.merges)}
    return [s for s in suspects if len(model.bytes_of(s)) > 1 and not reached(s)]


def _not_one_token_by_merges(model: TokenizerModel, surfaces: list[str]) -> list[str]:
    """Narrow the search with the library, which walks the merges ten times as fast."""
    if model.load_error:
        return surfaces
    bpe = model.backend.model
    shortcut, bpe.ignore_merges = bpe.ignore_merges, False
    try:
        return [surface for surface in surfaces if len(bpe.tokenize(surface)) != 1]
    except Exception:  # It raises on a character that it lacks, if its unknown token is missing.
        return surfaces
    finally:
        bpe.ignore_merges = shortcut
