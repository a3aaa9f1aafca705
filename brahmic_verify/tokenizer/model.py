"""The one model of a tokenizer that every measurement takes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import orjson

from brahmic_verify.errors import (
    InputError,
    first_line,
    panics_as_errors,
    raise_if_the_machine_failed,
)
from brahmic_verify.files import digest_of
from brahmic_verify.memory import return_free_memory
from brahmic_verify.tokenizer.config import Json as Json
from brahmic_verify.tokenizer.config import literal_of, read_config, stored_templates

if TYPE_CHECKING:
    import tokenizers


class UnloadableError(InputError):
    """We can read the file's tables, but the library refuses to encode with it."""


@dataclass(frozen=True)
class AddedToken:
    """A literal that is matched in the text before the model sees it."""

    id: int
    content: str
    special: bool = True
    lstrip: bool = False
    rstrip: bool = False
    single_word: bool = False
    normalized: bool = False

    @classmethod
    def of(cls, id_: int, entry: Json) -> "AddedToken":
        """From its object in a tokenizer.json or a config."""
        return cls(id_, entry["content"], *(bool(entry.get(f.name)) for f in fields(cls)[2:]))


def components(node: Any) -> Iterator[Json]:
    """The steps of a normalizer, pre-tokenizer, decoder or post-processor, sequences flattened."""
    if not isinstance(node, dict):
        return
    if node.get("type") != "Sequence":
        yield node
        return
    for children in node.values():
        for child in children if isinstance(children, list) else ():
            yield from components(child)


def stage_of(stage: Literal["normalizer", "pre_tokenizer"], steps: list[Json]) -> Any:
    """The library's object for these steps alone."""
    import tokenizers

    key = "normalizers" if stage == "normalizer" else "pretokenizers"
    empty = {"type": "WordLevel", "vocab": {}, "unk_token": ""}
    document = {stage: {"type": "Sequence", key: steps}, "model": empty}
    return getattr(tokenizers.Tokenizer.from_buffer(orjson.dumps(document)), stage)


class TokenizerModel(ABC):
    """A tokenizer's tables, read by our own code, and its library's encoder, loaded on first use.

    The two are apart so that a file which the library refuses can still be examined.
    """

    path: Path
    sha256: str  # Of the unpacked file.
    format: str
    settings: Json  # A tokenizer.json without its vocabulary, merges and added tokens.
    added: list[AddedToken]
    scores: Mapping[int, float] = MappingProxyType({})  # Unigram's, by ID.
    library = "tokenizers"  # The reference for its IDs.
    matches_added_tokens = True  # Whether their literals in a text become their IDs.
    can_encode = True
    spells_speech = False  # Whether it is the alphabet of a CTC model.
    # What a file that holds the whole model says of it: its config, and each tensor's rows.
    own_model_config: Json | None = None
    tensor_rows: Mapping[str, int] = MappingProxyType({})
    header: Mapping[str, Any] = MappingProxyType({})  # A GGUF file's settings for the tokenizer.
    caveat: str | None = None  # What we had to assume to use the file.

    @property
    @abstractmethod
    def entries(self) -> list[tuple[str, int]]:
        """The model's own table, spelled as a tokenizer.json spells it, repeats included."""

    @cached_property
    @abstractmethod
    def tokens(self) -> dict[int, bytes]:
        """Every token that is not special, as the exact bytes that it stands for."""

    @property
    @abstractmethod
    def merges(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def tokenizer_json(self) -> bytes: ...

    def counting_json(self) -> bytes:
        """A tokenizer.json from which another engine gets the IDs that `encode` gives."""
        return self.tokenizer_json()

    @abstractmethod
    def bytes_of(self, surface: str) -> bytes:
        """The bytes that an entry of `vocab` or `merges` stands for."""

    @cached_property
    def vocab(self) -> dict[str, int]:
        return dict(self.entries)

    def merged(self, left: str, right: str) -> str:
        """The entry that a merge makes."""
        prefix = self.settings["model"].get("continuing_subword_prefix")
        return left + (right.removeprefix(prefix) if prefix else right)

    @cached_property
    def special(self) -> dict[str, int]:
        return {token.content: token.id for token in self.added if token.special}

    @cached_property
    def all_tokens(self) -> dict[int, bytes]:
        return self.tokens | {id_: content.encode() for content, id_ in self.special.items()}

    @property
    def vocab_size(self) -> int:
        return len(self.all_tokens)

    @property
    def kind(self) -> str:
        return str(self.settings["model"]["type"])

    def steps(self, stage: str) -> list[Json]:
        return list(components(self.settings.get(stage)))

    @cached_property
    def byte_level(self) -> bool:
        steps = self.steps("pre_tokenizer") + self.steps("normalizer") + self.steps("decoder")
        return any(step.get("type") == "ByteLevel" for step in steps)

    @property
    def pre_tokenizer_kind(self) -> str:
        """The name that the paper's structural table gives it."""
        kinds = [str(step.get("type")) for step in self.steps("pre_tokenizer")]
        return next((k for k in ("ByteLevel", "Metaspace", *kinds) if k in kinds), "None")

    @property
    def patterns(self) -> list[str]:
        """The pre-tokenizer's regular expressions."""
        found = (step.get("pattern") for step in self.steps("pre_tokenizer"))
        return [str(p["Regex"]) for p in found if isinstance(p, dict) and "Regex" in p]

    @property
    def unknown_id(self) -> int | None:
        model = self.settings["model"]
        name = model.get("unk_token")
        return self.vocab.get(name) if isinstance(name, str) else model.get("unk_id")

    @cached_property
    def config(self) -> Json | None:
        """The tokenizer_config.json beside the file."""
        return read_config(self.path.with_name("tokenizer_config.json"))

    @cached_property
    def tokens_map(self) -> Json:
        """The special_tokens_map.json beside the file."""
        return read_config(self.path.with_name("special_tokens_map.json")) or {}

    @cached_property
    def templates(self) -> dict[str, str]:
        """The chat templates that come with the file, by name."""
        return stored_templates(self.path, self.config, self.format)

    def config_token(self, role: str) -> str | None:
        """The literal that the configs name for a role such as `eos_token`."""
        return literal_of((self.config or {}).get(role)) or literal_of(self.tokens_map.get(role))

    @cached_property
    def added_ids(self) -> dict[str, int]:
        return {token.content: token.id for token in self.added}

    def id_of(self, literal: str) -> int | None:
        return self.added_ids.get(literal, self.vocab.get(literal))

    @cached_property
    def digest(self) -> str:
        """A hash of all that the loader took from any file, to key a cache on."""
        return digest_of([self.sha256, self.settings, list(map(vars, self.added))])

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what segments ordinary text, the same however the file was laid out."""
        ordinary = self.tokens.keys() - {token.id for token in self.added}
        return digest_of(
            [
                [(id_, self.tokens[id_].hex()) for id_ in sorted(ordinary)],
                self.merges,
                self.steps("normalizer"),
                self.steps("pre_tokenizer"),
                bool(self.settings["model"].get("ignore_merges")),
            ]
        )

    @cached_property
    def _loaded(self) -> "tokenizers.Tokenizer | str":
        import tokenizers

        try:
            with panics_as_errors():
                backend = tokenizers.Tokenizer.from_buffer(self.tokenizer_json())
        except Exception as error:
            raise_if_the_machine_failed(error)
            return first_line(error)
        return_free_memory()
        # Settings saved for training must not change a count.
        backend.no_truncation()
        backend.no_padding()
        backend.encode_special_tokens = not self.matches_added_tokens
        if self.settings["model"].get("dropout"):
            backend.model.dropout = None
        return backend

    def unload(self) -> None:
        """Free the library's encoder, which is loaded again when it is needed."""
        vars(self).pop("_loaded", None)
        return_free_memory()

    @property
    def load_error(self) -> str | None:
        """Why the library refuses the file as it is saved."""
        return self._loaded if isinstance(self._loaded, str) else None

    @property
    def backend(self) -> "tokenizers.Tokenizer":
        if isinstance(self._loaded, str):
            raise self.unloadable(self._loaded)
        return self._loaded

    def unloadable(self, cause: str) -> UnloadableError:
        return UnloadableError(
            f"`{self.library}` cannot load {self.path.name}: {cause}; "
            "`brahmic-verify check` names the fault"
        )

    @panics_as_errors()
    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        """Each text alone, with no special token added."""
        encodings = self.backend.encode_batch_fast(list(texts), add_special_tokens=False)
        return [encoding.ids for encoding in encodings]

    @panics_as_errors()
    def decode_batch(self, sequences: Sequence[list[int]]) -> list[str]:
        return list(self.backend.decode_batch(list(sequences), skip_special_tokens=False))

    def encode(self, text: str) -> list[int]:
        """Return the IDs of a text, with no special token added and none cut off."""
        return self.encode_batch([text])[0]

    def encode_chat(self, text: str) -> list[int]:
        """Encode a rendered chat, in which every added token's literal stands for its ID."""
        if self.matches_added_tokens or not self.added:
            return self.encode(text)
        longest_first = sorted(filter(None, self.added_ids), key=len, reverse=True)
        parts = re.split(f"({'|'.join(map(re.escape, longest_first))})", text)
        return [
            id_
            for at, part in enumerate(parts)
            for id_ in ([self.added_ids[part]] if at % 2 else self.encode(part))
        ]

    def decode(self, ids: list[int]) -> str:
        """Return the text of these IDs, special tokens included."""
        return self.decode_batch([ids])[0]

    def offsets_batch(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        """Where in each text, in code points, the library says that each token came from."""
        encodings = self.backend.encode_batch(list(texts), add_special_tokens=False)
        return [encoding.offsets for encoding in encodings]

    @cached_property
    def tokens_with_inner_space(self) -> list[bytes]:
        return [t for t in self.all_tokens.values() if 0x20 in t.lstrip()]

    def spell(self, ids: list[int]) -> list[bytes]:
        """Return the bytes that each ID stands for."""
        tokens = self.all_tokens
        # The library renumbers added tokens whose IDs leave a gap, so ask it about those.
        return [tokens[id_] if id_ in tokens else self.decode([id_]).encode() for id_ in ids]

    def pieces(self, text: str) -> list[bytes]:
        """Return the bytes of each of a text's tokens."""
        return self.spell(self.encode(text))

    def normalize(self, text: str) -> str:
        normalizer = self.backend.normalizer
        return str(normalizer.normalize_str(text)) if normalizer is not None else text

    @cached_property
    def splitter(self) -> Any:
        """The library's pre-tokenizer, or None."""
        return self.backend.pre_tokenizer

    def pre_tokenize(self, text: str) -> list[str]:
        """The normalized pieces that the model sees one at a time, spelled like `vocab`."""
        text, splitter = self.normalize(text), self.splitter
        return [text] if splitter is None else [p for p, _ in splitter.pre_tokenize_str(text)]
