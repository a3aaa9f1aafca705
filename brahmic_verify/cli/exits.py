"""Exit codes, which are those of the paper's scripts, one-line errors, and any console."""

import codecs
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from brahmic_verify.errors import InputError
from brahmic_verify.memory import collecting_rarely
from brahmic_verify.text.display import printable

PASS, FAIL, UNUSABLE, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 130, 141
_PLAIN_SIGNS = {"│": "|", "␣": "_", "◌": "", "†": "+", "…": "~", "×": "x", "§": "section "}


def run(command: Callable[[], int]) -> int:
    """Run a command, and return its exit code. Bad input is one line, and no traceback."""
    codecs.register_error("brahmic-verify", _spelled_plainly)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="brahmic-verify")
    try:
        with collecting_rarely(), _interrupted_by_sigterm():
            status = command()
        sys.stdout.flush()
    except InputError as error:
        say(f"error: {error}")
        return UNUSABLE
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader has had enough. Python would flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return status


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """Let a job that is cancelled clear up as it does after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _spelled_plainly(error: UnicodeError) -> tuple[str, int]:
    """Write our own signs in ASCII, and other characters that a console lacks as escapes."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end].translate(str.maketrans(_PLAIN_SIGNS))
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
