"""The errors that users see. Each message is one line: the cause, then the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """An input is there but cannot be used."""


class MissingInputError(InputError):
    """An input is absent. A check that needs it is `not-measured`."""

    def __init__(self, message: str, *, partial: str = "") -> None:
        super().__init__(message)
        self.partial = partial  # What could be measured without it.


class WrongKindError(InputError):
    """The question does not arise for this kind of tokenizer. A check is `not-applicable`."""


def first_line(error: BaseException) -> str:
    """A library's error, cut down to fit inside one of ours."""
    lines = str(error).strip().splitlines()
    return lines[0][:300].rstrip(".") if lines else type(error).__name__


@contextmanager
def panics_as_errors() -> Iterator[None]:
    """A panic in a Rust library is no Exception, so no handler would see it and a run would die."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise RuntimeError(f"the library panicked: {first_line(error)}") from None


@contextmanager
def encoding_errors(what: object) -> Iterator[None]:
    """Turn a failure to encode into an InputError. `tokenizers` raises bare Exceptions."""
    try:
        with panics_as_errors():
            yield
    except Exception as error:
        if type(error) not in (Exception, RuntimeError, UnicodeEncodeError):
            raise
        raise InputError(
            f"{what} cannot encode the text ({first_line(error)}); "
            "`brahmic-verify check` names the fault"
        ) from None
