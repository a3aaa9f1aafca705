"""A library's tokenizer object to a folder, so that it is checked as it would be shipped."""

import atexit
import base64
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any, Protocol

import orjson

from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed
from brahmic_verify.tokenizer.rank_formats import SIDECAR_FORMAT

_LIBRARIES = ("transformers", "tokenizers", "tiktoken")


class LibraryTokenizer(Protocol):
    """A tokenizer of `transformers`, `tokenizers` or `tiktoken`."""

    def encode(self, *arguments: Any, **options: Any) -> Any: ...

    def decode(self, *arguments: Any, **options: Any) -> Any: ...


def library_of(given: object) -> str | None:
    """Return the library that an object is a tokenizer of, without importing any."""
    homes = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    return next((name for name in _LIBRARIES if name in homes and hasattr(given, "encode")), None)


def saved(given: Any) -> Path:
    """Save a tokenizer as it is now, in a folder that lasts as long as this process."""
    scratch, library = tempfile.mkdtemp(), library_of(given)
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    name = getattr(given, "name_or_path", "") or getattr(given, "name", "")
    folder = Path(scratch, re.sub(r"^\W+|[^\w.-]", "", Path(name).name) or str(library))
    folder.mkdir()
    try:
        if library == "transformers":
            given.save_pretrained(folder)
        elif library == "tokenizers":
            given.save(str(folder / "tokenizer.json"))
        else:
            _save_ranks(given, folder / "tokenizer.tiktoken")
    except Exception as error:
        raise_if_the_machine_failed(error)
        raise InputError(
            f"`{library}` cannot save this {type(given).__name__} ({first_line(error)}); "
            "pass its files"
        ) from None
    return folder


def _save_ranks(encoding: Any, path: Path) -> None:
    # tiktoken's own guide to extending an encoding reads these attributes.
    ranks, pattern, special = encoding._mergeable_ranks, encoding._pat_str, encoding._special_tokens
    path.write_bytes(b"".join(b"%s %d\n" % (base64.b64encode(t), n) for t, n in ranks.items()))
    sidecar = {"format": SIDECAR_FORMAT, "pattern": pattern, "special_tokens": special}
    path.with_name(f"{path.name}.json").write_bytes(orjson.dumps(sidecar))
