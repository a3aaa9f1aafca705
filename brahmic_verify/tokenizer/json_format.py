"""Hugging Face's tokenizer.json."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import orjson

from brahmic_verify.errors import InputError
from brahmic_verify.files import marked_encoding, open_unpacked, parse_json
from brahmic_verify.text.bytelevel import from_surface
from brahmic_verify.tokenizer.model import AddedToken, Json, TokenizerModel

BYTE_TOKEN = re.compile(r"<0x([0-9A-F]{2})>")


def parse_all_but_merges(content: bytes, path: Path) -> Any:
    """Parse any JSON. A tokenizer.json's `model.merges` stays a view of its text."""
    with suppress(msgspec.MsgspecError, ValueError, KeyError, RecursionError):
        stages = _members(content)
        model = _members(stages.pop("model"))
        merges = {"merges": memoryview(model.pop("merges"))}
        if merges["merges"][0] == ord("["):
            return _parsed(stages) | {"model": _parsed(model) | merges}
    return parse_json(content, path)


def _members(written: bytes | msgspec.Raw) -> dict[str, msgspec.Raw]:
    return msgspec.json.decode(written, type=dict[str, msgspec.Raw])


def _parsed(members: dict[str, msgspec.Raw]) -> Json:
    return {key: orjson.loads(memoryview(written)) for key, written in members.items()}


class JsonTokenizer(TokenizerModel):
    format = "tokenizer.json"

    def __init__(self, path: Path, sha256: str, content: bytes, document: Json) -> None:
        self.path, self.sha256, self._content = path, sha256, content
        model = dict(document["model"])
        vocab, merges = model.pop("vocab", None), model.pop("merges", None)
        model.setdefault("type", _infer_kind(model, vocab, merges))
        self._written_merges = merges if isinstance(merges, memoryview) else orjson.dumps(merges)
        self.settings = {k: v for k, v in document.items() if k != "added_tokens"}
        self.settings["model"] = model
        self._table = self._read_vocab(vocab)
        self.added = self._read_added(document.get("added_tokens") or [])
        self._space_marks = self._find_space_marks()

    @cached_property
    def tokens(self) -> dict[int, bytes]:
        special = self.special
        settings = self.settings["model"]
        respelled = ("byte_fallback", "continuing_subword_prefix", "end_of_word_suffix")
        if self.byte_level and not any(map(settings.get, respelled)):
            tokens = {n: from_surface(s) or s.encode() for s, n in self.entries if s not in special}
        else:
            tokens = {id_: self.bytes_of(s) for s, id_ in self.entries if s not in special}
        for token in self.added:
            if not token.special and (self.byte_level or token.id not in tokens):
                tokens[token.id] = token.content.encode()
        return tokens

    def _malformed(self, where: str, expected: str) -> InputError:
        return InputError(f"{self.path}: {where} must be {expected}; save the tokenizer again")

    def _read_vocab(self, vocab: Any) -> dict[str, int] | list[tuple[str, int]]:
        if isinstance(vocab, dict) and _are_ids(vocab.values()):
            return dict(vocab)
        if isinstance(vocab, list) and vocab and all(map(_is_scored_piece, vocab)):
            self.scores = {id_: score for id_, (_, score) in enumerate(vocab)}
            return [(piece, id_) for id_, (piece, _) in enumerate(vocab)]
        for token, id_ in vocab.items() if isinstance(vocab, dict) else ():
            if not _is_id(id_):
                raise self._malformed(f"the ID of {token[:40]!r} in model.vocab", "a whole number")
        raise self._malformed("model.vocab", "a non-empty map of tokens to IDs, or scored pieces")

    def _read_added(self, entries: Any) -> list[AddedToken]:
        if not isinstance(entries, list) or not all(
            isinstance(e, dict) and _is_id(e.get("id")) and isinstance(e.get("content"), str)
            for e in entries
        ):
            raise self._malformed("added_tokens", "a list of objects with `id` and `content`")
        return [AddedToken.of(entry["id"], entry) for entry in entries]

    def _find_space_marks(self) -> set[str]:
        """What stands for a space in the vocabulary: ▁ for SentencePiece, and | for speech."""
        marks = set()
        for step in self.steps("normalizer") + self.steps("pre_tokenizer") + self.steps("decoder"):
            if step.get("type") == "Metaspace":
                marks.add(str(step.get("replacement", "▁")))
            elif step.get("pattern") == {"String": " "} and step.get("content") == "▁":
                marks.add("▁")
            elif step == {"type": "Replace", "pattern": {"String": "|"}, "content": " "}:
                marks.update("|" * (step in self.steps("decoder")))
        return marks

    def bytes_of(self, surface: str) -> bytes:
        model = self.settings["model"]
        if model.get("byte_fallback") and (byte := BYTE_TOKEN.fullmatch(surface)):
            return bytes.fromhex(byte[1])
        if prefix := model.get("continuing_subword_prefix"):
            surface = surface.removeprefix(str(prefix)) or surface
        if suffix := model.get("end_of_word_suffix"):
            surface = surface.removesuffix(str(suffix)) or surface
        if self.byte_level:
            return from_surface(surface) or surface.encode()
        for mark in self._space_marks:
            surface = surface.replace(mark, " ")
        return surface.encode()

    @cached_property
    def entries(self) -> list[tuple[str, int]]:
        return list(self._table.items()) if isinstance(self._table, dict) else self._table

    @cached_property
    def vocab(self) -> dict[str, int]:
        return self._table if isinstance(self._table, dict) else dict(self._table)

    @cached_property
    def merges(self) -> list[tuple[str, str]]:
        """Parsed on demand: merges are most of a file, and few checks read them."""
        try:
            listed = msgspec.json.decode(
                self._written_merges, type=list[tuple[str, str] | str] | None
            )
            return list(map(_as_pair, listed or ()))
        except (msgspec.MsgspecError, ValueError, RecursionError):
            listed = parse_json(self._content, self.path)["model"]["merges"]  # To say where.
        if not isinstance(listed, list):
            raise self._malformed("model.merges", "a list of 'left right' strings or of pairs")
        number, merge = next((n, m) for n, m in enumerate(listed, 1) if not _is_merge(m))
        raise InputError(
            f"{self.path}: merge {number:,} of model.merges, {merge!r:.60}, is not two "
            'tokens; if a token holds a space, write each merge as a pair, ["a", " "]'
        )

    @property
    def load_error(self) -> str | None:
        # We read past a byte-order mark, and the library does not.
        with open_unpacked(self.path) as stream:
            marked = marked_encoding(stream.read(4)) and self.format == "tokenizer.json"
        return "it starts with a byte-order mark" if marked else super().load_error

    def tokenizer_json(self) -> bytes:
        return self._content

    def without_merges(self) -> bytes:
        """The file as it is written, but for the list that is slowest to parse."""
        if isinstance(self._written_merges, memoryview):
            return self._content.replace(self._written_merges, b"[]", 1)
        return self._content


def _infer_kind(model: Json, vocab: Any, merges: Any) -> str:
    """Early files do not name their model."""
    if merges is not None:
        return "BPE"
    if isinstance(vocab, list):
        return "Unigram"
    return "WordPiece" if "max_input_chars_per_word" in model else "WordLevel"


def _is_id(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**32


def _are_ids(values: Collection[Any]) -> bool:
    return set(map(type, values)) == {int} and _is_id(min(values)) and _is_id(max(values))


def _is_scored_piece(entry: Any) -> bool:
    return isinstance(entry, list) and len(entry) == 2 and isinstance(entry[0], str)


def _as_pair(merge: tuple[str, str] | str) -> tuple[str, str]:
    if isinstance(merge, tuple):
        return merge
    left, right = merge.split(" ")
    return left, right


def _is_merge(merge: Any) -> bool:
    if type(merge) is str:
        return merge.count(" ") == 1
    return type(merge) is list and len(merge) == 2 and type(merge[0]) is type(merge[1]) is str


class ConvertedTokenizer(JsonTokenizer):
    """A file of another format, as the tokenizer.json that behaves like it."""

    def __init__(self, path: Path, sha256: str, document: Json, *, format: str) -> None:
        super().__init__(path, sha256, orjson.dumps(document), document)
        self.format = format
