"""A folder that appears whole or not at all."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from brahmic_verify.errors import InputError
from brahmic_verify.files import pretty_json, read_json, sha256, write_atomically, write_errors

_PARTIAL = ".partial-"
_MOVING = "moving.json"  # In a scratch folder, the names of the files that are being moved out.
_LOCK = "lock"  # Added to a scratch folder's name. Its run holds that file for as long as it lives.


@contextmanager
def new_folder(out: Path, model: Path | None) -> Iterator[Path]:
    """Yield a scratch folder, whose files become those of `out` if the block ends well."""
    with write_errors(out, remedy="choose another --out"), ExitStack() as undo:
        target = out.resolve()
        # The name follows from the target, so that two runs into one folder meet at one lock.
        name = f".{sha256(bytes(target))[:12]}{_PARTIAL}"
        _take_back_half_a_result(target / name)
        _require_unused(out, target, model)
        for parent in reversed(target.parents):
            if not parent.exists():
                parent.mkdir(exist_ok=True)
                undo.callback(_remove_if_empty, parent)
        # A folder that exists may be a mount point, which cannot be replaced or renamed into.
        beside = target if target.exists() else target.parent
        for place in {beside, target.parent}:
            _remove_abandoned(place)
        scratch = beside / name
        try:
            undo.enter_context(_claimed(scratch))
        except Timeout:
            raise InputError(f"another run is writing {out}; choose another --out") from None
        _require_unused(out, target, model)  # Another run may have finished meanwhile.
        stage = scratch / "model"
        stage.mkdir(parents=True)
        yield stage
        _publish(stage, target)


@contextmanager
def _claimed(scratch: Path) -> Iterator[None]:
    """Hold a scratch folder's lock, and remove both at the end. Raises Timeout if it is held."""
    lock_file = scratch.with_name(scratch.name + _LOCK)
    with FileLock(lock_file, timeout=0):
        try:
            yield
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            with suppress(OSError):  # Windows cannot remove an open file, but filelock does.
                lock_file.unlink()


def _remove_abandoned(place: Path) -> None:
    """Remove the scratch folders of runs that were killed. The system has freed their locks."""
    for scratch in place.glob(f".*{_PARTIAL}"):
        if (scratch / _MOVING).exists():
            continue  # Only the next run into that folder may take its files back.
        with suppress(OSError), _claimed(scratch):  # Timeout is an OSError.
            pass


def _take_back_half_a_result(scratch: Path) -> None:
    """Remove the files that a run had moved out of its scratch folder when it was killed."""
    if not (scratch / _MOVING).exists():
        return
    with suppress(Timeout, FileNotFoundError), _claimed(scratch):
        stage = scratch / "model"
        if any(stage.iterdir()):  # Otherwise the result is whole.
            for name in read_json(scratch / _MOVING):
                moved = scratch.parent / Path(name).name
                if moved.exists() and not (stage / moved.name).exists():
                    moved.rename(stage / moved.name)


def _require_unused(out: Path, target: Path, model: Path | None) -> None:
    if model and target.is_relative_to(model.resolve()):
        raise InputError(f"{out} is the model's own folder or inside it; choose another --out")
    if not target.exists():
        return
    if not target.is_dir() or not all(_is_litter(path) for path in target.iterdir()):
        raise InputError(
            f"{out} exists and is not an empty folder; remove it or choose another --out"
        )


def _is_litter(path: Path) -> bool:
    """Return True for what a new file system has, and for a run's own scratch files."""
    if path.name == "lost+found":
        return True
    return path.name.startswith(".") and path.name.endswith((_PARTIAL, _PARTIAL + _LOCK))


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _publish(stage: Path, target: Path) -> None:
    if not target.exists():
        stage.rename(target)
        return
    paths = list(stage.iterdir())
    write_atomically(stage.with_name(_MOVING), pretty_json([path.name for path in paths]))
    with ExitStack() as undo:
        for path in paths:
            moved = path.rename(target / path.name)
            undo.callback(shutil.move, moved, path)
        undo.pop_all()
