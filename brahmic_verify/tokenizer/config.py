"""What the config files beside a tokenizer say of its tokens."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import as_utf8, read_json, read_whole
from brahmic_verify.tokenizer.folder import TEMPLATES, files_in

Json = dict[str, Any]
ROLES = ("bos", "eos", "pad", "unk", "sep", "cls", "mask")
MAX_DEPTH = 256  # Copying or printing a much deeper config would pass Python's limit on recursion.


class TooDeepError(InputError):
    """A config is nested beyond our own limit, which says nothing about the tokenizer."""


def read_config(path: Path) -> Json | None:
    """A JSON object, or None if there is no such file."""
    if not path.exists():
        return None
    try:
        # `transformers` writes `Infinity`, which only the standard library's parser takes.
        config = json.loads(as_utf8(read_whole(path), path))
    except RecursionError:
        raise TooDeepError(
            f"{path} is nested over {MAX_DEPTH} levels deep", remedy="flatten it"
        ) from None
    except ValueError:
        config = read_json(path)  # For its error message.
    if not isinstance(config, dict):
        raise InputError(f"{path} is not a JSON object", remedy="save the tokenizer again")
    if _depth(config) > MAX_DEPTH:
        raise TooDeepError(f"{path} is nested over {MAX_DEPTH} levels deep", remedy="flatten it")
    return config


def _depth(value: Any) -> int:
    """Return how many lists and objects lie inside each other, without recursion."""
    depth, level = 0, [value]
    while level:
        depth += 1
        children: list[Any] = []
        for container in level:
            children += container.values() if isinstance(container, dict) else container
        level = [child for child in children if isinstance(child, dict | list)]
    return depth


def literal_of(entry: Any) -> str | None:
    """A config gives a token as its text, or as an object with `content`."""
    content = entry.get("content") if isinstance(entry, dict) else entry
    return content if isinstance(content, str) else None


def special_literals(folder: Path) -> list[str]:
    """The tokens that the folder's configs name as special, with or without an ID."""
    found: list[Any] = []
    for name in ("tokenizer_config.json", "special_tokens_map.json"):
        config = read_config(folder / name) or {}
        found += [config.get(f"{role}_token") for role in ROLES]
        for key in ("additional_special_tokens", "extra_special_tokens"):
            listed = config.get(key) or []
            found += listed.values() if isinstance(listed, dict) else listed
    return list(dict.fromkeys(filter(None, map(literal_of, found))))


def numbered_tokens(folder: Path) -> dict[int, Json]:
    """The added tokens to which the folder's configs give IDs, each with `content` and flags."""
    special = set(special_literals(folder))
    listed = read_config(folder / "added_tokens.json") or {}
    decoder = (read_config(folder / "tokenizer_config.json") or {}).get("added_tokens_decoder")
    try:
        found = {int(id_): {"content": c, "special": c in special} for c, id_ in listed.items()}
        found |= {int(id_): dict(entry) for id_, entry in (decoder or {}).items()}
        if all(map(literal_of, found.values())):
            return dict(sorted(found.items()))
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        f"the added tokens in the configs of {folder} are not IDs with their `content`",
        remedy="save the tokenizer again",
    )


def class_name(folder: Path) -> str:
    """The tokenizer class that the configs ask for, or else the model's type, in lower case."""
    named = (read_config(folder / "tokenizer_config.json") or {}).get("tokenizer_class")
    try:
        model = read_config(folder / "config.json") or {}
    except InputError:
        model = {}  # The name is a common one.
    return str(named or model.get("tokenizer_class") or model.get("model_type") or "").lower()


def names_its_own_code(config: Json | None) -> bool:
    """Return whether a tokenizer's config asks `AutoTokenizer` to run code that comes with it."""
    named = (config or {}).get("auto_map")
    # The older form is a bare list of the tokenizer's classes.
    return "AutoTokenizer" in named if isinstance(named, dict) else named is not None


def stored_templates(path: Path, config: Json | None, format: str) -> dict[str, str]:
    """Return the chat templates of a tokenizer file, by name. Files outrank the config."""
    stored, found = (config or {}).get("chat_template"), {}
    for file in [] if format == "gguf" else files_in(path.parent, TEMPLATES):
        if file.suffix == ".json":
            stored = stored or (read_config(file) or {}).get("chat_template")
        else:
            name = "default" if file.name == "chat_template.jinja" else file.stem
            found[name] = as_utf8(read_whole(file), file).decode(errors="replace")
    if "default" in found or not stored:
        return found
    if isinstance(stored, list):
        stored = {e.get("name"): e.get("template") for e in stored if isinstance(e, dict)}
    listed = stored if isinstance(stored, dict) else {"default": stored}
    return {str(name): str(template) for name, template in listed.items()} | found


def all_settings(config: Json) -> Iterator[tuple[str, Any]]:
    """Yield every key of a config with its value, at any depth."""
    for key, value in config.items():
        yield key, value
        yield from all_settings(value) if isinstance(value, dict) else ()
