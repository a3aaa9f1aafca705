"""Showing a terminal what a wait is for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from brahmic_verify.text.display import printable


@contextmanager
def waiting(
    message: str, *, in_a_log: Callable[[str], None] | None = None
) -> Iterator[Callable[[str], None]]:
    """Show a spinner, a message and the seconds so far. Yields a way to change the message.

    Where there is no terminal, each message goes to `in_a_log`.
    """
    console, start, spinner = Console(stderr=True), time.monotonic(), Spinner("line")

    def announce(news: str) -> None:
        nonlocal message
        message = news

    def line() -> Spinner:
        spinner.text = Text(f"{printable(message)} ({time.monotonic() - start:.0f} s)")
        return spinner

    if not console.is_terminal:
        yield in_a_log or announce
        return
    with Live(get_renderable=line, console=console, transient=True, redirect_stdout=False):
        yield announce
