"""The errors that users see. Each message is one line: the cause, then the remedy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from brahmic_verify import machine

TRACEBACK_VARIABLE = "BRAHMIC_VERIFY_TRACEBACK"


class InputError(Exception):
    """An input is there but cannot be used. Its message is the cause, and then any remedy."""

    def __init__(self, cause: object = "", *more: object, remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause, *more)
        self.cause = str(cause)
        self.remedy = remedy


class MissingInputError(InputError):
    """An input is absent. A check that needs it is `not-measured`."""

    def __init__(self, cause: str, *, remedy: str = "", partial: str = "") -> None:
        super().__init__(cause, remedy=remedy)
        self.partial = partial  # What could be measured without it.


class WrongKindError(InputError):
    """The question does not arise for this kind of tokenizer. A check is `not-applicable`."""


class UnfinishedError(Exception):
    """The work could not be done, and the tokenizer is not to blame. The run is incomplete.

    It is no InputError, so that code which can do without an input never swallows it.
    """


class IncompleteError(InputError):
    """A public function could not finish: memory or disk ran out, or a child process died.

    It is an InputError because programs catch a full disk by that name.
    """


class LibraryPanicError(RuntimeError):
    """A Rust library panicked."""


def first_line(error: BaseException) -> str:
    """Return a library's message, cut down to fit inside one of ours."""
    lines = str(error).strip().splitlines()
    if not lines:
        return type(error).__name__
    return lines[0][:300].rstrip(".")


def raise_if_the_machine_failed(error: BaseException) -> None:
    """Raise UnfinishedError if the error comes from a lack of memory or disk.

    Call this wherever a library's exception is about to be blamed on an input.
    """
    if isinstance(error, UnfinishedError):
        raise error
    trouble = machine.trouble_behind(error)
    # With no memory left, libraries raise errors of every kind.
    if trouble is None and machine.came_near_the_memory_cap():
        trouble = machine.OUT_OF_MEMORY
    if trouble:
        raise UnfinishedError(trouble) from error


def why_unfinished(error: BaseException) -> str:
    """Return the cause and the remedy of an exception that no input explains."""
    try:
        raise_if_the_machine_failed(error)
    except UnfinishedError as unfinished:
        return str(unfinished)
    return (
        f"brahmic-verify raised {type(error).__name__}: {first_line(error)}; "
        f"run it again with {TRACEBACK_VARIABLE}=1, and report the traceback"
    )


@contextmanager
def raised_as_incomplete() -> Iterator[None]:
    """Give a failure of the machine the public class, as it leaves a public function."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, UnfinishedError) or machine.trouble_behind(error):
            raise IncompleteError(why_unfinished(error)) from error
        raise


def wants_tracebacks() -> bool:
    """Return whether the user has asked to see tracebacks."""
    return os.environ.get(TRACEBACK_VARIABLE, "") not in ("", "0")


def is_from_a_tokenizer_library(error: BaseException) -> bool:
    """Return whether this is a panic, or a bare Exception as only `tokenizers` raises them."""
    return type(error) in (Exception, LibraryPanicError)


@contextmanager
def panics_as_errors() -> Iterator[None]:
    """Turn a panic in a Rust library into an Exception. Otherwise no handler would see it."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise LibraryPanicError(f"the library panicked: {first_line(error)}") from None


@contextmanager
def encoding_errors(what: object) -> Iterator[None]:
    """Turn a library's failure to encode into an InputError."""
    try:
        with panics_as_errors():
            yield
    except Exception as error:
        if type(error) not in (Exception, LibraryPanicError, RuntimeError, UnicodeEncodeError):
            raise
        raise_if_the_machine_failed(error)
        raise InputError(
            f"{what} cannot encode the text ({first_line(error)}); "
            "`brahmic-verify check` names the fault"
        ) from None
