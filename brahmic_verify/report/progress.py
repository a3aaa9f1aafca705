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
def waiting(message: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner, a message and the seconds so far. Yields a way to change the message."""
    console, start, spinner = Console(stderr=True), time.monotonic(), Spinner("line")

    def announce(news: str) -> None:
        nonlocal message
        message = news

    def line() -> Spinner:
        spinner.text = Text(f"{printable(message)} ({time.monotonic() - start:.0f} s)")
        return spinner

    if not console.is_terminal:
        yield announce
        return
    with Live(get_renderable=line, console=console, transient=True, redirect_stdout=False):
        yield announce
