"""The folder of a run's checkpoints: whose they are, and which of them are whole."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import (
    locked,
    pretty_json,
    read_json,
    require_format,
    write_atomically,
    write_errors,
)

FORMAT = 1
RUN = "run.json"
_WHOLE = "whole"  # An empty file, which is written after all others of a checkpoint.
_NAME = re.compile(r"checkpoint-(\d+)")  # As `Trainer` calls them.


def require_usable(place: Path, others: Mapping[str, Path]) -> None:
    """Raise InputError for a folder that has other files, or overlaps one of the named `others`."""
    for name, other in others.items():
        first, second = place.resolve(), other.resolve()
        if first.is_relative_to(second) or second.is_relative_to(first):
            raise InputError(f"--checkpoints overlaps {name}; choose another folder")
    if not place.exists() or (place / RUN).exists():
        return
    is_empty = place.is_dir() and all(path.name.startswith(".") for path in place.iterdir())
    if not is_empty and not (place / RUN).exists():  # Another process may have just written it.
        raise InputError(f"{place} holds no checkpoints of `train`; name a new or empty folder")


def require_the_same_run(place: Path, run: Mapping[str, Any]) -> None:
    """Raise InputError, naming what differs, if the folder has checkpoints of another run."""
    if not (place / RUN).exists():
        return
    stored = read_json(place / RUN)
    require_format(stored, FORMAT, "training checkpoint", place / RUN)
    differing = [name for name, value in run.items() if stored.get(name) != value]
    if differing and last_whole(place):
        raise InputError(
            f"{place} has checkpoints of a run that differs in {', '.join(differing)}",
            remedy="repeat that run's command, or choose another --checkpoints",
        )


@contextmanager
def claimed(place: Path, run: Mapping[str, Any]) -> Iterator[None]:
    """Hold the folder for one run, and remove the checkpoints that a kill has cut short."""
    with write_errors(place):
        place.mkdir(parents=True, exist_ok=True)
    with locked(place / ".lock"):
        require_the_same_run(place, run)
        write_atomically(place / RUN, pretty_json({"format": FORMAT, **run}))
        for path in _in_order(place):
            if not (path / _WHOLE).exists():
                shutil.rmtree(path)
        yield


def last_whole(place: Path) -> Path | None:
    """Return the checkpoint to go on from, if there is one."""
    whole = [path for path in _in_order(place) if (path / _WHOLE).exists()]
    return whole[-1] if whole else None


def mark_as_whole(place: Path, step: int, keep: int) -> None:
    """Record that a checkpoint is on the disk, and only then remove all but the last few."""
    checkpoint = place / f"checkpoint-{step}"
    for path in checkpoint.iterdir():
        with path.open("r+b") as stream:
            os.fsync(stream.fileno())
    write_atomically(checkpoint / _WHOLE, b"")
    for older in _in_order(place)[:-keep]:
        (older / _WHOLE).unlink(missing_ok=True)
        shutil.rmtree(older)


def _in_order(place: Path) -> list[Path]:
    names = filter(None, (_NAME.fullmatch(path.name) for path in place.glob("checkpoint-*")))
    return [place / name[0] for name in sorted(names, key=lambda name: int(name[1]))]
