"""Finding the setting for which `tokenizers` refuses a file. Its own error gives only a line."""

import json
from collections.abc import Iterator
from typing import Any

from tokenizers import Tokenizer

from brahmic_verify.errors import panics_as_errors, raise_if_the_machine_failed
from brahmic_verify.tokenizer.config import Json

_EMPTY = {"model": {"type": "BPE", "vocab": {}, "merges": []}}
_TABLES = ("vocab", "merges")


def refused_setting(content: bytes) -> str | None:
    """Return the first part of a tokenizer.json that does not load, and its key if one cures it.

    >>> refused_setting(b'{"decoder": {"type": "WordPiece", "prefix": "##", "cleanup": "yes"}}')
    'decoder.cleanup'
    """
    try:
        document = json.loads(content)
    except ValueError:
        return None
    for name, part in document.items():
        if _loads(_EMPTY | {name: part}):
            continue
        for key, changed in _with_one_key_changed(part):
            if _loads(_EMPTY | {name: changed}):
                return f"{name}.{key}"
        return str(name)
    return None


def _with_one_key_changed(part: Any) -> Iterator[tuple[str, Json]]:
    for key in part if isinstance(part, dict) else ():
        if key not in _TABLES:
            yield key, {other: value for other, value in part.items() if other != key}
            yield key, part | {key: False}
            yield key, part | {key: []}


def _loads(document: Json) -> bool:
    try:
        with panics_as_errors():
            Tokenizer.from_str(json.dumps(document))
    except Exception as error:
        raise_if_the_machine_failed(error)
        return False
    return True
