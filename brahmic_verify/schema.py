"""Checking a table that a user wrote against the dataclass that it should fill."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import MISSING, fields
from functools import cache
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from brahmic_verify.errors import InputError

Filled = TypeVar("Filled")
_WORDS = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
_type_hints = cache(get_type_hints)


def fill(cls: type[Filled], table: Any, where: object) -> Filled:
    """Return `cls(**table)`, or raise an error that names an unknown, missing or mistyped key."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values")
    require_known_keys(cls, table, where)
    hints = _type_hints(cls)  # type: ignore[arg-type]
    for key, value in table.items():
        if not _fits(value, hints[key]):
            raise InputError(f"{where}: `{key}` must be {_describe(hints[key])}, not {value!r:.60}")
    for field in fields(cls):  # type: ignore[arg-type]
        is_required = field.default is MISSING and field.default_factory is MISSING
        if is_required and field.name not in table:
            raise InputError(f"{where}: `{field.name}` is missing", remedy="add it")
    return cls(**table)


def require_known_keys(cls: type, keys: Iterable[str], where: object) -> None:
    """Raise InputError, with the nearest right key, for one that the dataclass does not have."""
    hints = _type_hints(cls)
    for key in keys:
        if key not in hints:
            close = difflib.get_close_matches(key, hints, n=1)
            remedy = f"did you mean `{close[0]}`?" if close else f"the keys are {', '.join(hints)}"
            raise InputError(f"{where}: unknown key `{key}`", remedy=f"{remedy}")


def _fits(value: Any, hint: Any) -> bool:
    if hint is float:
        return type(value) is int or (type(value) is float and math.isfinite(value))
    if hint is Any or type(value) is hint:
        return True
    origin, options = get_origin(hint), get_args(hint)
    if origin is Literal:
        return any(type(value) is type(option) and value == option for option in options)
    if origin in (Union, UnionType):
        return any(_fits(value, option) for option in options)
    if origin is list:
        return isinstance(value, list) and all(_fits(item, options[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(_fits(item, options[1]) for item in value.values())
    return False


def _describe(hint: Any) -> str:
    origin, options = get_origin(hint), get_args(hint)
    if origin is Literal:
        return " or ".join(f'"{option}"' for option in options)
    if origin in (Union, UnionType):
        return " or ".join(_describe(option) for option in options if option is not type(None))
    if origin is list:
        return f"a list in which each is {_describe(options[0])}"
    if origin is dict:
        return f"a table in which each is {_describe(options[1])}"
    return _WORDS.get(hint, "a value of another kind")
