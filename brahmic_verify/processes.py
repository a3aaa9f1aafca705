"""Child processes, in which a library or a template may crash or hang without harm."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar, cast

from brahmic_verify.errors import InputError, MissingInputError, first_line, panics_as_errors
from brahmic_verify.memory import RARELY

Result = TypeVar("Result")
WAIT_SECONDS = 600  # By the clock, for a call that neither works nor ends.
_OUT_OF_TIME = 75  # The exit code, where there is no SIGPROF.
_CRASHES = ("SIGSEGV", "SIGABRT", "SIGBUS", "SIGILL", "SIGFPE")
_WINDOWS_FAULTS = 0xC0000000  # And above.


class ChildDiedError(MissingInputError):
    """The child ended without an answer. Unless a subclass says so, its input is not to blame."""


class OutOfTimeError(ChildDiedError):
    """The call used up the processor time that `limits` gave it."""


class CrashError(ChildDiedError):
    """Native code crashed during the call."""


class Child:
    """A new Python process that makes calls one at a time, and is replaced when it dies.

    >>> with Child() as child:
    ...     child.submit(pow, 2, 3).result()
    8
    """

    def __init__(self) -> None:
        self._caller = ThreadPoolExecutor(1)
        self._process: subprocess.Popen[bytes] | None = None

    def submit(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        """Queue a call of a module's function, and return at once."""
        return self._caller.submit(self._call, function, arguments)

    def _call(self, function: Callable[..., Result], arguments: tuple[object, ...]) -> Result:
        process = self._process = self._process or _start()
        requests, answers = cast(tuple[IO[bytes], IO[bytes]], (process.stdin, process.stdout))
        clock = threading.Timer(WAIT_SECONDS, process.kill)
        clock.start()
        try:
            pickle.dump((function, arguments), requests)
            requests.flush()
            answer = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._process = None
            process.communicate()
            raise _cause_of_death(process.returncode) from None
        finally:
            clock.cancel()
        if isinstance(answer, Exception):
            raise answer
        return cast(Result, answer)

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        """Drop the calls that are waiting, and stop the process."""
        self._caller.shutdown(wait=False, cancel_futures=True)
        if process := self._process:
            process.kill()
        self._caller.shutdown()
        if process := self._process:
            process.kill()
            process.communicate()


def _start() -> "subprocess.Popen[bytes]":
    # -P keeps the working folder, which may be the tokenizer's, off the import path.
    command = [sys.executable, "-P", "-c", f"import {__name__} as child; child.serve()"]
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError as error:
        raise ChildDiedError(f"cannot start a child process ({error}); run it again") from None


def _cause_of_death(code: int) -> ChildDiedError:
    how = {-number: number.name for number in signal.Signals}.get(code, f"exit code {code}")
    if how == "SIGPROF" or code == _OUT_OF_TIME:
        return OutOfTimeError("a child process ran out of processor time; check this by hand")
    kind = CrashError if how in _CRASHES or code >= _WINDOWS_FAULTS else ChildDiedError
    return kind(f"a child process ended with {how}; see that memory is free, and run it again")


def serve() -> NoReturn:
    """Answer calls until standard input closes. This is all that a child does."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints is no answer.
    os.environ["TOKENIZERS_PARALLELISM"] = "false"  # Idle threads would add processor time.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.set_threshold(RARELY)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
            with panics_as_errors():
                answer = function(*arguments)
        except InputError as error:
            answer = error
        except Exception as error:  # Its class may not survive pickling.
            answer = RuntimeError(f"{type(error).__name__}: {first_line(error)}")
        pickle.dump(answer, answers)
        answers.flush()
    os._exit(0)


@contextmanager
def limits(seconds: float, memory_bytes: int | None = None) -> Iterator[None]:
    """End this process if the block takes more processor time, which other work does not inflate.

    On Linux, allocating more than `memory_bytes` in the block raises MemoryError.
    """
    with ExitStack() as undo:
        if hasattr(signal, "setitimer"):
            signal.setitimer(signal.ITIMER_PROF, seconds)
            undo.callback(signal.setitimer, signal.ITIMER_PROF, 0)
        else:
            undo.callback((finished := threading.Event()).set)
            deadline = time.process_time() + seconds
            threading.Thread(target=_exit_at, args=(deadline, finished), daemon=True).start()
        with suppress(ImportError, OSError, ValueError):
            if memory_bytes:
                undo.callback(_limit_memory(memory_bytes))
        yield


def _exit_at(deadline: float, finished: threading.Event) -> None:
    while not finished.wait(0.05):
        if time.process_time() > deadline:
            os._exit(_OUT_OF_TIME)


def _limit_memory(more_bytes: int) -> Callable[[], Any]:
    """Cap the address space, and return a function that lifts the cap."""
    import resource

    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (in_use + more_bytes, before[1]))
    return lambda: resource.setrlimit(resource.RLIMIT_AS, before)
