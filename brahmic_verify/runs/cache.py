"""Measurements kept between runs, as JSON under a hash of everything that they depend on."""

import platform
from collections import Counter
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import orjson

from brahmic_verify.errors import InputError, UnfinishedError
from brahmic_verify.files import MAX_FILE_BYTES, digest_of, read_errors, sha256, write_atomically
from brahmic_verify.locations import FIXTURES, PACKAGE, SUITES, cache_dir
from brahmic_verify.measure.boundaries import Splits
from brahmic_verify.measure.difference import Difference
from brahmic_verify.measure.roundtrip import Change
from brahmic_verify.measure.structure import Constraints
from brahmic_verify.measure.tally import Tally
from brahmic_verify.tokenizer.load import find_file

FORMAT = 1
LIBRARIES = (
    *("tokenizers", "tiktoken", "sentencepiece", "gigatoken", "gguf"),
    *("regex", "fonttools", "numpy", "pyarrow", "msgspec"),
)
# The only classes that an entry can name.
_CLASSES = {each.__name__: each for each in (Tally, Splits, Constraints, Difference, Change)}


@cache
def source_digest() -> str:
    """Hash our code, and the fixtures that say what inputs and probes are."""
    paths = [*PACKAGE.rglob("*.py"), *SUITES.rglob("*.py"), *FIXTURES.rglob("*.toml")]
    return digest_of([sha256(path.read_bytes()) for path in sorted(set(paths))])


@cache
def library_versions() -> list[str]:
    return [platform.python_version(), *map(version, LIBRARIES)]


def tokenizer_digest(path: Path) -> str | None:
    """Hash every file that the loader could read for a tokenizer: all those in its folder."""
    file = find_file(path)
    with read_errors(file):
        if file.stat().st_size > MAX_FILE_BYTES:
            return None
        beside = sorted(filter(Path.is_file, file.parent.iterdir()))
        readable = (each for each in beside if each.stat().st_size <= MAX_FILE_BYTES)
        return digest_of([file.name, {each.name: sha256(each.read_bytes()) for each in readable}])


class MeasurementCache:
    def __init__(self, key: object) -> None:
        self._key = digest_of([FORMAT, key, source_digest(), library_versions()])
        self._path = cache_dir() / "measurements" / f"{self._key[:40]}.json"

    def read(self) -> Any:
        """Return the entry, or None if it is absent or damaged."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            seal, _, body = self._path.read_bytes().partition(b"\n")
            if seal == self._seal(body):
                return _revived(orjson.loads(body))
        return None

    def write(self, value: object) -> None:
        # A cache that cannot be written only costs time.
        with suppress(InputError, UnfinishedError):
            body = orjson.dumps(_plain(value))
            write_atomically(self._path, b"\n".join([self._seal(body), body]), durable=False)

    def _seal(self, body: bytes) -> bytes:
        return orjson.dumps({"format": FORMAT, "key": self._key, "sha256": sha256(body)})


def _is_flat(values: list[Any]) -> bool:
    return set(map(type, values)) <= {str, int}


def _plain(value: Any) -> Any:
    """Return JSON for a value. An object has one key, which names the type of what it holds."""
    if isinstance(value, Counter):
        return {"Counter": [list(value), list(value.values())]}
    if isinstance(value, dict):
        return {"dict": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": list(map(_plain, value))}
    if isinstance(value, list):
        return value if _is_flat(value) else list(map(_plain, value))
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if is_dataclass(value):
        return {type(value).__name__: [_plain(getattr(value, each.name)) for each in fields(value)]}
    return value


def _revived(plain: Any) -> Any:
    if isinstance(plain, list):
        return plain if _is_flat(plain) else list(map(_revived, plain))
    if not isinstance(plain, dict):
        return plain
    ((kind, held),) = plain.items()
    if kind == "Counter":
        return Counter(dict(zip(*held, strict=True)))
    if kind == "bytes":
        return bytes.fromhex(held)
    if kind == "dict":
        return dict(_revived(held))
    if kind == "tuple":
        return tuple(_revived(held))
    return _CLASSES[kind](*_revived(held))
