"""The two files that hold ranks: tiktoken's, and Mistral's Tekken JSON."""

import base64
import binascii
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import orjson
import tiktoken

from brahmic_verify.errors import (
    InputError,
    first_line,
    panics_as_errors,
    raise_if_the_machine_failed,
)
from brahmic_verify.files import read_json, require_format
from brahmic_verify.text.bytelevel import from_surface, to_surface
from brahmic_verify.text.display import show
from brahmic_verify.text.patterns import for_oniguruma
from brahmic_verify.tokenizer import ranks
from brahmic_verify.tokenizer.config import numbered_tokens
from brahmic_verify.tokenizer.known_patterns import RANK_FILES
from brahmic_verify.tokenizer.model import AddedToken, Json, TokenizerModel, stage_of

SIDECAR_FORMAT = 1
# Early Tekken files give only the number of special tokens; mistral-common names these.
_TEKKEN_SPECIAL = [
    *("<unk>", "<s>", "</s>", "[INST]", "[/INST]", "[AVAILABLE_TOOLS]", "[/AVAILABLE_TOOLS]"),
    *("[TOOL_RESULTS]", "[/TOOL_RESULTS]", "[TOOL_CALLS]", "[IMG]", "<pad>", "[IMG_BREAK]"),
    *("[IMG_END]", "[PREFIX]", "[MIDDLE]", "[SUFFIX]", "[SYSTEM_PROMPT]", "[/SYSTEM_PROMPT]"),
    "[TOOL_CONTENT]",
]


class RankTokenizer(TokenizerModel):
    """Ranks, encoded by tiktoken as their own tools do, and converted for `tokenizers` at need."""

    library = "tiktoken"

    def __init__(
        self,
        path: Path,
        sha256: str,
        *,
        format: str,
        tokens: dict[int, bytes],
        pattern: str,
        added: list[AddedToken],
    ) -> None:
        """`tokens` is in the order of rank, and `pattern` is as tiktoken reads it."""
        self.path, self.sha256, self.format, self.ranked = path, sha256, format, tokens
        self.settings = ranks.byte_level_settings(for_oniguruma(pattern))
        self.pattern, self.added = pattern, added
        # mistral-common never reads a control token out of text.
        self.matches_added_tokens = format != "tekken"

    @cached_property
    def tokens(self) -> dict[int, bytes]:
        return self.ranked | {t.id: t.content.encode() for t in self.added if not t.special}

    @property
    def vocab_size(self) -> int:
        return max(self.all_tokens) + 1  # As tiktoken counts: gaps included.

    @property
    def pre_tokenizer_kind(self) -> str:
        return "tiktoken BPE" if self.format == "tiktoken" else "ByteLevel"

    @property
    def entries(self) -> list[tuple[str, int]]:
        return [(to_surface(token), id_) for id_, token in self.ranked.items()]

    @cached_property
    def merges(self) -> list[tuple[str, str]]:
        return ranks.all_splits(list(self.ranked.values()))

    def bytes_of(self, surface: str) -> bytes:
        return from_surface(surface) or surface.encode()

    def tokenizer_json(self) -> bytes:
        return orjson.dumps(ranks.document(self.settings, self.vocab, self.merges, self.added))

    def counting_json(self) -> bytes:
        added = self.added if self.matches_added_tokens else []
        return orjson.dumps(ranks.document(self.settings, self.vocab, self.merges, added))

    @cached_property
    def _encoding(self) -> tiktoken.Encoding | str:
        """tiktoken's encoder, or why it refuses the file."""
        try:
            with panics_as_errors():
                return tiktoken.Encoding(
                    self.path.name,
                    pat_str=self.pattern,
                    mergeable_ranks={token: id_ for id_, token in self.ranked.items()},
                    special_tokens=self.added_ids if self.matches_added_tokens else {},
                )
        except Exception as error:
            raise_if_the_machine_failed(error)
            return first_line(error)

    @property
    def load_error(self) -> str | None:
        return self._encoding if isinstance(self._encoding, str) else None

    @panics_as_errors()
    def encode_natively(self, text: str) -> list[int]:
        """tiktoken's IDs. It fails on a million spaces, and on a byte that has no rank."""
        if isinstance(encoding := self._encoding, str):
            raise self.unloadable(encoding)
        if self.matches_added_tokens and self._holds_a_literal(text):
            return encoding.encode(text, allowed_special="all")
        return encoding.encode_ordinary(text)

    @cached_property
    def _holds_a_literal(self) -> Callable[[str], object]:
        starts = {literal[:2] for literal in self.added_ids}
        return re.compile("|".join(map(re.escape, starts)) or "(?!)").search

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        if len(self._single_bytes) < 256:
            return super().encode_batch(texts)
        try:
            return list(map(self.encode_natively, texts))
        except (RuntimeError, ValueError):
            return super().encode_batch(texts)

    @cached_property
    def _single_bytes(self) -> set[bytes]:
        return {token for token in self.ranked.values() if len(token) == 1}

    def decode_batch(self, sequences: Sequence[list[int]]) -> list[str]:
        bytes_of = self.all_tokens.__getitem__
        return [b"".join(map(bytes_of, ids)).decode(errors="replace") for ids in sequences]

    def normalize(self, text: str) -> str:
        return text

    @cached_property
    def splitter(self) -> Any:
        return stage_of("pre_tokenizer", self.steps("pre_tokenizer"))


def sidecar_of(path: Path) -> Path:
    """A rank file holds no pattern and no special tokens; a JSON file beside it may."""
    return path.with_name(path.name.removesuffix(".gz") + ".json")


def read_tiktoken(path: Path, sha256: str, content: bytes) -> TokenizerModel:
    tokens, sidecar, caveat = _parse_rank_lines(path, content), sidecar_of(path), None
    if sidecar.exists():
        pattern, special = _read_sidecar(sidecar)
    elif sha256 in RANK_FILES:
        pattern, special = RANK_FILES[sha256]
    else:
        pattern, special = ranks.O200K_PATTERN, {}
        caveat = (
            "a rank file holds no pre-tokenizer pattern, so o200k_base's is assumed; "
            f'to set it, write {{"format": 1, "pattern": "..."}} to {sidecar.name}'
        )
    added = [AddedToken(id_, literal) for literal, id_ in special.items()]
    if not sidecar.exists() and (numbered := numbered_tokens(path.parent)):
        added = [AddedToken.of(id_, entry) for id_, entry in numbered.items()]
    model = RankTokenizer(
        path, sha256, format="tiktoken", tokens=tokens, pattern=pattern, added=added
    )
    model.caveat = caveat
    return model


def _parse_rank_lines(path: Path, content: bytes) -> dict[int, bytes]:
    tokens: dict[int, bytes] = {}
    for number, line in enumerate(content.splitlines(), 1):
        if not line.strip():
            continue
        try:
            encoded, digits = line.split()
            # Whisper's last token is a lone `=`, which tiktoken reads as empty.
            token = b"" if encoded == b"=" else binascii.a2b_base64(encoded, strict_mode=True)
            rank = int(digits)
        except ValueError:
            rank = -1
        if rank < 0:
            raise InputError(
                f"{path}, line {number}: expected a base64 token and its rank; "
                "the file is truncated or damaged, so download it again"
            )
        if rank in tokens:
            raise InputError(
                f"{path}, line {number}: rank {rank} is given to both {show(tokens[rank])} and "
                f"{show(token)}; give each token a rank of its own"
            )
        tokens[rank] = token
    return dict(sorted(tokens.items()))


def _read_sidecar(path: Path) -> tuple[str, dict[str, int]]:
    stored = read_json(path)
    require_format(stored, SIDECAR_FORMAT, "rank file's sidecar", path)
    pattern, special = stored.get("pattern"), stored.get("special_tokens", {})
    if not isinstance(pattern, str):
        raise InputError(f"{path} needs `pattern`, the pre-tokenizer's regular expression")
    if not isinstance(special, dict) or not all(type(id_) is int for id_ in special.values()):
        raise InputError(f"{path}: `special_tokens` must map each literal to its ID")
    return pattern, special


def read_tekken(path: Path, sha256: str, document: Json) -> TokenizerModel:
    try:
        config = document["config"]
        offset, size = config["default_num_special_tokens"], config["default_vocab_size"]
        if type(offset) is not int or type(size) is not int:
            raise ValueError("the sizes in its `config` are not whole numbers")
        entries = sorted(document["vocab"], key=lambda entry: entry["rank"])[: size - offset]
        if not 0 <= offset <= len(entries) + 10_000 or len(entries) != size - offset:
            raise ValueError(f"{len(entries):,} ranks do not fill {size:,} IDs")
        if any(entry["rank"] != rank for rank, entry in enumerate(entries)):
            raise ValueError("its ranks have gaps or repeats")
        tokens = {
            offset + entry["rank"]: base64.b64decode(entry["token_bytes"], validate=True)
            for entry in entries
        }
        listed = {e["rank"]: str(e["token_str"]) for e in document.get("special_tokens") or []}
        names = listed or dict(enumerate(_TEKKEN_SPECIAL))
        special = {names.get(id_, f"<SPECIAL_{id_}>"): id_ for id_ in range(offset)}
        pattern = str(config["pattern"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is a damaged Tekken file ({first_line(error)}); download it again"
        ) from None
    return RankTokenizer(
        path,
        sha256,
        format="tekken",
        tokens=tokens,
        pattern=pattern,
        added=[AddedToken(id_, literal) for literal, id_ in special.items()],
    )
