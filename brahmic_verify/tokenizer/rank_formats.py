"""The two files that hold ranks: tiktoken's, and Mistral's Tekken JSON."""

import base64
from functools import cached_property
from pathlib import Path

import orjson

from brahmic_verify.errors import InputError, first_line
from brahmic_verify.files import read_json, require_format
from brahmic_verify.text.bytelevel import from_surface, to_surface
from brahmic_verify.tokenizer import ranks
from brahmic_verify.tokenizer.model import AddedToken, Json, TokenizerModel

O200K_SHA256 = "446a9538cb6c348e3516120d7c08b09f57c36495e2acfffe59a5bf8b0cfb1a2d"
SIDECAR_FORMAT = 1
_O200K_SPECIAL = {"<|endoftext|>": 199_999, "<|endofprompt|>": 200_018}
# Early Tekken files give only the number of special tokens; mistral-common names these.
_TEKKEN_SPECIAL = [
    *("<unk>", "<s>", "</s>", "[INST]", "[/INST]", "[AVAILABLE_TOOLS]", "[/AVAILABLE_TOOLS]"),
    *("[TOOL_RESULTS]", "[/TOOL_RESULTS]", "[TOOL_CALLS]", "[IMG]", "<pad>", "[IMG_BREAK]"),
    *("[IMG_END]", "[PREFIX]", "[MIDDLE]", "[SUFFIX]", "[SYSTEM_PROMPT]", "[/SYSTEM_PROMPT]"),
    "[TOOL_CONTENT]",
]


class RankTokenizer(TokenizerModel):
    """Ranks, converted for `tokenizers` when text is first encoded."""

    def __init__(
        self,
        path: Path,
        sha256: str,
        *,
        format: str,
        tokens: dict[int, bytes],
        pattern: str,
        special: dict[str, int],
    ) -> None:
        """`tokens` is in the order of rank."""
        self.path, self.sha256, self.format, self._tokens = path, sha256, format, tokens
        self.settings = ranks.byte_level_settings(pattern)
        self.added = [AddedToken(id_, content) for content, id_ in special.items()]

    @cached_property
    def tokens(self) -> dict[int, bytes]:
        return self._tokens

    @property
    def vocab_size(self) -> int:
        return max(self.all_tokens) + 1  # As tiktoken counts: gaps included.

    @property
    def pre_tokenizer_kind(self) -> str:
        return "tiktoken BPE" if self.format == "tiktoken" else "ByteLevel"

    @property
    def entries(self) -> list[tuple[str, int]]:
        return [(to_surface(token), id_) for id_, token in self.tokens.items()]

    @cached_property
    def merges(self) -> list[tuple[str, str]]:
        return ranks.all_splits(list(self.tokens.values()))

    def bytes_of(self, surface: str) -> bytes:
        return from_surface(surface) or surface.encode()

    def tokenizer_json(self) -> bytes:
        return orjson.dumps(ranks.document(self.settings, self.vocab, self.merges, self.added))


def sidecar_of(path: Path) -> Path:
    """A rank file holds no pattern and no special tokens; a JSON file beside it may."""
    return path.with_name(path.name.removesuffix(".gz") + ".json")


def read_tiktoken(path: Path, sha256: str, content: bytes) -> TokenizerModel:
    tokens = _parse_rank_lines(path, content)
    pattern, special, caveat = ranks.O200K_PATTERN, dict[str, int](), None
    sidecar = sidecar_of(path)
    if sidecar.exists():
        pattern, special = _read_sidecar(sidecar)
    elif sha256 == O200K_SHA256:
        special = _O200K_SPECIAL
    else:
        caveat = (
            "a rank file holds no pre-tokenizer pattern, so o200k_base's is assumed; "
            f'to set it, write {{"format": 1, "pattern": "..."}} to {sidecar.name}'
        )
    model = RankTokenizer(
        path, sha256, format="tiktoken", tokens=tokens, pattern=pattern, special=special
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
            token, rank = base64.b64decode(encoded, validate=True), int(digits)
        except ValueError:
            rank = -1
        if rank < 0 or rank in tokens:
            raise InputError(
                f"{path}, line {number}: expected a base64 token and a rank not used before; "
                "the file is truncated or damaged, so download it again"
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
        path, sha256, format="tekken", tokens=tokens, pattern=pattern, special=special
    )
