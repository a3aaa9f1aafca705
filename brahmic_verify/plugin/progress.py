"""Naming, in a terminal, any check that keeps the user waiting."""

import os
from functools import cached_property
from threading import Timer

from brahmic_verify.text.display import printable

PATIENCE_SECONDS = 4
_STDOUT = 1


class Progress:
    def __init__(self) -> None:
        self._timers: dict[str, Timer] = {}

    @cached_property
    def _terminal(self) -> int | None:
        """A copy of standard output, since pytest captures that while a check runs."""
        return os.dup(_STDOUT) if os.isatty(_STDOUT) else None

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        if self._terminal is not None:
            line = f"\nstill running {printable(nodeid.rpartition('::')[2])}\n".encode()
            self._timers[nodeid] = timer = Timer(PATIENCE_SECONDS, os.write, [self._terminal, line])
            timer.daemon = True
            timer.start()

    def pytest_runtest_logfinish(self, nodeid: str) -> None:
        if timer := self._timers.pop(nodeid, None):
            timer.cancel()
