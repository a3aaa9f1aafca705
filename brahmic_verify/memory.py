"""Keeping results for reuse, and keeping vocabularies cheap to hold."""

import copy
import ctypes
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

from brahmic_verify import machine
from brahmic_verify.errors import InputError, UnfinishedError

Result = TypeVar("Result")
_WORKING_BYTES = 2**29  # For a model's library, and for the activations of a short text.
RARELY = 200_000  # New objects between two runs of the cycle collector.


class Memo:
    """A base for objects that compute each thing once."""

    def __init__(self) -> None:
        self._memo: dict[tuple[str | None, ...], Any] = {}

    def cached_in_process(self, *key: str | None, compute: Callable[[], Result]) -> Result:
        """Return what `compute` gave the first time for this key, or raise its error again."""
        if key not in self._memo:
            try:
                self._memo[key] = compute()
            except (InputError, UnfinishedError) as error:
                self._memo[key] = error
        found = self._memo[key]
        if isinstance(found, InputError | UnfinishedError):
            raise copy.copy(found)
        return cast(Result, found)


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Raise the cycle collector's threshold: a vocabulary is a million objects and no cycles."""
    before = gc.get_threshold()
    gc.set_threshold(RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def require_memory(weight_bytes: int, remedy: str) -> None:
    """Raise UnfinishedError if a model whose weights have this size would not fit."""
    needed, free = weight_bytes + _WORKING_BYTES, machine.free_memory()
    if free is not None and needed > free:
        raise UnfinishedError(
            f"the model was not loaded, since it needs about {needed / 1e9:,.1f} GB of memory and "
            f"{free / 1e9:,.1f} GB is free; {remedy}"
        )


def return_free_memory() -> None:
    """Hand freed memory back to the system. glibc keeps it: two thirds of what a load takes."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
