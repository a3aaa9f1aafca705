"""Exit codes, which are those of the paper's scripts, and one-line errors."""

import io
import sys
from collections.abc import Callable

from brahmic_verify.errors import InputError
from brahmic_verify.text.display import printable

PASS, FAIL, UNUSABLE, INTERRUPTED = 0, 1, 2, 130


def run(command: Callable[[], int]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Tokens, on a console that lacks them.
    try:
        return command()
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return UNUSABLE
    except KeyboardInterrupt:
        return INTERRUPTED


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def abandon(large: object) -> None:
    """Leave an object to the cycle collector, which does not run at exit. Freeing takes time."""
    cycle = [large]
    cycle.append(cycle)
