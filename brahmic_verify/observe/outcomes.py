"""A call that a user would write, and what came of making it."""

import linecache
import traceback
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from brahmic_verify import processes
from brahmic_verify.errors import (
    MissingInputError,
    WrongKindError,
    first_line,
    panics_as_errors,
    raise_if_the_machine_failed,
)

if TYPE_CHECKING:
    import numpy as np

_FRAMES_KEPT = 3
_LINES_BEFORE = 8  # The condition that led to a `raise` stands above it.


class Call(NamedTuple):
    """A few lines that a user would write."""

    name: str  # As a sentence has it, such as "a pair".
    code: str  # The same in short, as a finding shows it.
    function: Callable[[Any], Any]  # Makes the call, and returns what a user would get, or None.
    after: str | None = None  # The call that must have worked first.


class WrongResultError(Exception):
    """A call returned, and what must hold of its result does not."""


class Doubt(Exception):
    """A call failed in a way that may be the model's design, or the doing of our own input."""


@dataclass
class Outcome:
    """What came of a call. It worked unless `error`, `problem` or `not_made` is set."""

    call: str
    code: str
    error: str | None = None  # What it raised, in one line.
    problem: str | None = None  # What is wrong with its result.
    not_made: str | None = None  # Why we could not make it.
    is_in_doubt: bool = False  # It is the folder's fault only if some setting cures it.
    trace: str = ""  # The whole message, and the library's code around it.
    table_rows: int | None = None  # The size of the embedding that had no row for an ID.
    result: Any = None

    def in_words(self) -> str:
        """Return the call and what went wrong, as a finding's example."""
        if self.error:
            return f"`{self.code}` raises {self.error}"
        return f"`{self.code}`: {self.problem}"

    @property
    def has_failed(self) -> bool:
        return bool(self.error or self.problem)

    @property
    def has_worked(self) -> bool:
        return not self.has_failed and not self.not_made


@dataclass
class Trial:
    """What was seen when a model was loaded and called, in either runtime."""

    class_name: str = ""
    is_an_adapter: bool = False
    outcomes: list[Outcome] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  # Tensors that got random values.
    unexpected: list[str] = field(default_factory=list)  # Tensors that were left unused.
    surplus_layers: list[str] = field(default_factory=list)  # Those of them that are in a layer.
    # The saved shape, and the one that the config asks for, by the tensor's name.
    misshapen: dict[str, tuple[list[int], list[int]]] = field(default_factory=dict)
    not_finite: list[str] = field(default_factory=list)  # Parameters with NaN or infinity.
    stop_ids: list[int] | None = None  # None for a model that writes no text.
    logits: "np.ndarray | None" = None  # For the IDs on which two runtimes are compared.
    bits: float = 32  # That a weight has, on average.


def applies_if(condition: object) -> None:
    """End a call that no user of this folder would make."""
    if not condition:
        raise WrongKindError


def make_calls(
    calls: Iterable[Call], user: Any, seconds: float, only: Container[str] | None = None
) -> list[Outcome]:
    """Make each call that applies, with so many seconds of processor time for each."""
    outcomes: dict[str, Outcome] = {}
    for call in calls:
        if only is not None and call.name not in only:
            continue
        if call.after and only is None:
            earlier = outcomes.get(call.after)
            if earlier is None or not earlier.has_worked:
                continue
        try:
            with processes.limits(seconds):
                outcomes[call.name] = attempt(call, user)
        except WrongKindError:
            continue
    return list(outcomes.values())


def attempt(call: Call, user: Any) -> Outcome:
    """Make one call. Raises WrongKindError if it does not apply."""
    outcome = Outcome(call.name, call.code)
    try:
        with panics_as_errors():
            outcome.result = call.function(user)
    except WrongKindError:
        raise
    except MissingInputError as error:
        outcome.not_made = str(error)
    except Doubt as doubt:
        outcome.is_in_doubt = True
        _record(outcome, doubt.__cause__ or WrongResultError(str(doubt)))
    except Exception as error:
        _record(outcome, error)
    return outcome


def _record(outcome: Outcome, error: BaseException) -> None:
    raise_if_the_machine_failed(error)
    if isinstance(error, WrongResultError):
        outcome.problem = outcome.trace = str(error)
    elif isinstance(error, ImportError):  # A package that is absent is no fault of the folder.
        outcome.not_made = f"{outcome.call} was not tried: {first_line(error)}"
    else:
        message = " ".join(str(error).split())[:300].rstrip(".")
        outcome.error = f"{type(error).__name__}: {message}"
        outcome.trace = trace_of(error)
        outcome.table_rows = _rows_of_the_overrun_table(error)


def _rows_of_the_overrun_table(error: BaseException) -> int | None:
    if not isinstance(error, IndexError):
        return None
    layers = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
    sizes = [getattr(layer, "num_embeddings", None) for layer in layers]
    return next(filter(None, reversed(sizes)), None)


def trace_of(error: BaseException) -> str:
    """Return an error's message and the code that led to it, which often name a setting."""
    lines = [str(error)]
    frames = traceback.extract_tb(error.__traceback__)
    of_the_library = [frame for frame in frames if "transformers" in frame.filename]
    for frame in [*frames[-1:], *of_the_library[-_FRAMES_KEPT:]]:
        last = frame.end_lineno or frame.lineno or 0
        first = max(0, (frame.lineno or 0) - _LINES_BEFORE)
        lines += linecache.getlines(frame.filename)[first:last]
    return "\n".join(lines)
