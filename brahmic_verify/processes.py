"""This process: its cores, its memory, and forked copies that share what it has loaded."""

import ctypes
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess


def can_fork() -> bool:
    """Another thread might hold a lock that the copy would wait on for ever."""
    return sys.platform == "linux" and threading.active_count() == 1


def fork(work: Callable[[], None]) -> BaseProcess:
    """Start `work` in a copy of this process that prints nothing."""

    def silently() -> None:
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            for stream in (1, 2):
                os.dup2(nowhere.fileno(), stream)
            sys.stdout = sys.stderr = nowhere
            work()

    process = multiprocessing.get_context("fork").Process(target=silently)
    before = dict(os.environ)
    os.environ["TOKENIZERS_PARALLELISM"] = "false"  # The library's threads are not copied.
    try:
        process.start()
    finally:
        del os.environ["TOKENIZERS_PARALLELISM"]
        os.environ.update(before)
    return process


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def return_free_memory() -> None:
    """Hand freed memory back to the system. glibc keeps it: two thirds of what a load takes."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
