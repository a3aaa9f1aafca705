"""Child processes, in which a library or a template may crash or hang without harm."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, NamedTuple, NoReturn, TypeVar, cast

from brahmic_verify import machine
from brahmic_verify.errors import (
    InputError,
    UnfinishedError,
    first_line,
    is_from_a_tokenizer_library,
    panics_as_errors,
    raise_if_the_machine_failed,
    why_unfinished,
)
from brahmic_verify.memory import RARELY

Result = TypeVar("Result")
WAIT_SECONDS = 600  # By the clock, for a call that neither works nor ends.
_OUT_OF_TIME = 75  # The exit code, where there is no SIGPROF.
_CRASHES = ("SIGSEGV", "SIGABRT", "SIGBUS", "SIGILL", "SIGFPE")
_WINDOWS_FAULTS = 0xC0000000  # And above.
_CALL_BEGINS = "call begins"
Listen = Callable[[object], None]
_to_the_parent: list[Listen] = []  # In a child, the function that sends.


class _News(NamedTuple):
    """What a child tells during a call, which is not yet its answer."""

    content: object


class ChildDiedError(UnfinishedError):
    """The child ended without an answer. Unless a subclass says so, its input is not to blame."""


class OutOfTimeError(ChildDiedError):
    """The call used up the processor time that `limits` gave it."""


class CrashError(ChildDiedError):
    """Native code crashed during the call, and again in a new process."""


class Child:
    """A new Python process that makes calls one at a time, and is replaced when it dies.

    With `ends_when_idle`, it gives its memory back after the last call that is waiting.

    >>> with Child() as child:
    ...     child.submit(pow, 2, 3).result()
    8
    """

    def __init__(self, *, ends_when_idle: bool = False) -> None:
        self._caller = ThreadPoolExecutor(1)
        self._process: _Process | None = None
        self._ends_when_idle = ends_when_idle
        self._calls = 0

    def submit(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        """Queue a call of a module's function, and return at once."""
        self._calls += 1
        answer = self._caller.submit(self._call_and_confirm, function, arguments)
        if self._ends_when_idle:
            self._caller.submit(self._end_if_idle, self._calls)
        return answer

    def follow(self, listen: Listen, function: Callable[..., Result], *arguments: object) -> Result:
        """Make one call that may take any time, and pass to `listen` whatever it `tell`s."""
        return self._call(function, arguments, listen)

    def _end_if_idle(self, calls_made: int) -> None:
        if self._process and calls_made == self._calls:
            self._process.close()
            self._process = None

    def _call_and_confirm(
        self, function: Callable[..., Result], arguments: tuple[object, ...]
    ) -> Result:
        try:
            return self._call(function, arguments)
        except CrashError as crash:
            # Anyone can send a signal, so the input is blamed only if it crashes again.
            self._call(function, arguments)
            raise ChildDiedError(str(crash)) from None

    def _call(
        self,
        function: Callable[..., Result],
        arguments: tuple[object, ...],
        listen: Listen | None = None,
    ) -> Result:
        if self._process is None:
            self._process = _Process()
        try:
            answer = self._process.ask(function, arguments, listen)
        except ChildDiedError:
            self._process = None
            raise
        if isinstance(answer, Exception):
            raise answer
        return cast(Result, answer)

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        """Drop the calls that are waiting, and stop the process."""
        self._caller.shutdown(wait=False, cancel_futures=True)
        running = self._process
        if running:
            running.kill()
        self._caller.shutdown()
        # The call that was under way may have started another process meanwhile.
        if self._process:
            self._process.close()


class _Process:
    """One running child, and the pipes to it."""

    def __init__(self) -> None:
        # -P keeps the working folder, which may be the tokenizer's, off the import path.
        command = [sys.executable, "-P", "-c", f"import {__name__} as child; child.serve()"]
        pipe = subprocess.PIPE
        try:
            self._popen = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
        except OSError as error:
            raise ChildDiedError(f"cannot start a child process ({error}); run it again") from None
        self.kill = self._popen.kill
        self._requests = cast(IO[bytes], self._popen.stdin)
        self._answers = cast(IO[bytes], self._popen.stdout)
        self._log = cast(IO[bytes], self._popen.stderr)
        # Rust aborts when it gets no memory, and only its last words tell that from a crash.
        self._last_words: deque[bytes] = deque(maxlen=8)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        while line := self._log.readline(1000):
            self._last_words.append(line)

    def ask(
        self, function: Callable[..., Any], arguments: tuple[object, ...], listen: Listen | None
    ) -> object:
        """Return the call's result or its exception. Raises ChildDiedError if neither comes."""
        clock = threading.Timer(WAIT_SECONDS, self.kill)
        if listen is None:
            clock.start()
        has_begun = False
        try:
            pickle.dump((function, arguments), self._requests)
            self._requests.flush()
            answer = pickle.load(self._answers)
            has_begun = answer == _CALL_BEGINS
            if has_begun:
                answer = pickle.load(self._answers)
            while listen and isinstance(answer, _News):
                listen(answer.content)
                answer = pickle.load(self._answers)
            return answer
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._popen.wait(5)  # So that the exit code is its own, and not our kill's.
            self.close()
            raise self._cause_of_death(has_begun) from None
        finally:
            clock.cancel()

    def close(self) -> None:
        """Stop the process, and close the pipes."""
        self.kill()
        self._popen.wait()
        self._listener.join()
        for stream in self._requests, self._answers, self._log:
            with suppress(OSError):
                stream.close()

    def _cause_of_death(self, during_a_call: bool) -> ChildDiedError:
        code = self._popen.returncode
        signal_names = {-number: number.name for number in signal.Signals}
        how = signal_names.get(code, f"exit code {code}")
        if during_a_call and (how == "SIGPROF" or code == _OUT_OF_TIME):
            return OutOfTimeError("a child process ran out of processor time; check this by hand")
        trouble = machine.trouble_in(b"".join(self._last_words).decode(errors="replace"))
        if trouble:
            return ChildDiedError(trouble)
        message = f"a child process ended with {how}; see that memory is free, and run it again"
        is_a_crash = how in _CRASHES or code >= _WINDOWS_FAULTS
        # Under a cap on memory, native code crashes on sound input too.
        if is_a_crash and during_a_call and machine.memory_cap() is None:
            return CrashError(message)
        return ChildDiedError(message)


def serve() -> NoReturn:
    """Answer calls until standard input closes. This is all that a child does."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints is no answer.
    os.environ["TOKENIZERS_PARALLELISM"] = "false"  # Idle threads would add processor time.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.set_threshold(RARELY)

    def send(answer: object) -> None:
        pickle.dump(answer, answers)
        answers.flush()

    _to_the_parent.append(send)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
        except Exception as error:
            # The function's module did not import, and the rest of the request is still unread.
            print(why_unfinished(error), file=sys.stderr, flush=True)
            os._exit(1)
        send(_CALL_BEGINS)
        try:
            with panics_as_errors():
                answer = function(*arguments)
        except Exception as error:
            answer = _as_sendable(error)
        send(answer)
    os._exit(0)


def tell(news: object) -> None:
    """Pass news to the parent that `follow`s this call. It raises if that has died."""
    for send in _to_the_parent:
        send(_News(news))


def _as_sendable(error: Exception) -> Exception:
    """Return the error in a class that survives pickling, which a library's may not."""
    if isinstance(error, InputError):
        return error
    try:
        raise_if_the_machine_failed(error)
    except UnfinishedError as unfinished:
        return UnfinishedError(str(unfinished))
    kind = Exception if is_from_a_tokenizer_library(error) else RuntimeError
    sendable = kind(f"{type(error).__name__}: {first_line(error)}")
    sendable.add_note("".join(traceback.format_exception(error)))
    return sendable


@contextmanager
def limits(seconds: float, memory_bytes: int | None = None) -> Iterator[None]:
    """End this process if the block takes more processor time, which other work does not inflate.

    On Linux, allocating more than `memory_bytes` in the block raises MemoryError.
    """
    with ExitStack() as undo:
        if hasattr(signal, "setitimer"):
            outer_limit, _ = signal.setitimer(signal.ITIMER_PROF, seconds)
            undo.callback(signal.setitimer, signal.ITIMER_PROF, outer_limit)
        else:
            finished = threading.Event()
            undo.callback(finished.set)
            deadline = time.process_time() + seconds
            threading.Thread(target=_exit_at, args=(deadline, finished), daemon=True).start()
        if memory_bytes and has_room_for(memory_bytes):
            undo.enter_context(_memory_limit(memory_bytes))
        yield


def has_room_for(memory_bytes: int) -> bool:
    """Return False if the user's own cap on memory would be reached before this much more."""
    cap = machine.memory_cap()
    return cap is None or cap > (machine.address_space() or 0) + memory_bytes


def _exit_at(deadline: float, finished: threading.Event) -> None:
    while not finished.wait(0.05):
        if time.process_time() > deadline:
            os._exit(_OUT_OF_TIME)


@contextmanager
def _memory_limit(more_bytes: int) -> Iterator[None]:
    """Cap the address space for the block, where the system allows that."""
    with ExitStack() as undo:
        in_use = machine.address_space()
        with suppress(ImportError, OSError, ValueError):
            import resource

            if in_use is not None:
                before = resource.getrlimit(resource.RLIMIT_AS)
                resource.setrlimit(resource.RLIMIT_AS, (in_use + more_bytes, before[1]))
                undo.callback(resource.setrlimit, resource.RLIMIT_AS, before)
        yield
