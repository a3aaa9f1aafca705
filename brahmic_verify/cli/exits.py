"""How a command ends: its exit code, and one line for any error, on any console."""

import codecs
import io
import os
import sys
import traceback
from collections.abc import Callable

from brahmic_verify.errors import (
    IncompleteError,
    InputError,
    panics_as_errors,
    wants_tracebacks,
    why_unfinished,
)
from brahmic_verify.interrupts import signals_as_interrupts
from brahmic_verify.memory import collecting_rarely
from brahmic_verify.text.display import printable

# The first three are those of the paper's scripts.
PASS, FAIL, UNUSABLE, INCOMPLETE, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 3, 130, 141
_PLAIN_SIGNS = {"│": "|", "␣": "_", "◌": "", "†": "+", "…": "~", "×": "x", "§": "section "}


def run(command: Callable[[], int]) -> int:
    """Run a command, and return its exit code. An error is one line, and no traceback."""
    codecs.register_error("brahmic-verify", _spelled_plainly)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="brahmic-verify")
    try:
        with collecting_rarely(), signals_as_interrupts(), panics_as_errors():
            status = command()
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader has had enough.
        _discard_output()
        return PIPE_CLOSED
    except Exception as error:
        return _report(error)
    return status


def _report(error: Exception) -> int:
    """Say what went wrong, and return the exit code."""
    if wants_tracebacks():
        traceback.print_exception(error)
    try:
        sys.stdout.flush()
    except OSError:  # It goes to a full disk.
        _discard_output()
    if isinstance(error, IncompleteError):
        say(f"incomplete: {error}")
        return INCOMPLETE
    if isinstance(error, InputError):
        say(f"error: {error}")
        return UNUSABLE
    say(f"incomplete: {why_unfinished(error)}")
    return INCOMPLETE


def _discard_output() -> None:
    """Send standard output nowhere. Python would otherwise fail to flush it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _spelled_plainly(error: UnicodeError) -> tuple[str, int]:
    """Write our own signs in ASCII, and other characters that a console lacks as escapes."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end].translate(str.maketrans(_PLAIN_SIGNS))
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def say(message: str) -> None:
    """Print a line to standard error."""
    print(printable(message), file=sys.stderr, flush=True)
