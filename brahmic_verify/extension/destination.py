"""A folder that appears whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from brahmic_verify.errors import InputError

_PARTIAL = ".partial-"


@contextmanager
def new_folder(out: Path, model: Path | None) -> Iterator[Path]:
    """Yield a scratch folder, whose files become those of `out` if the block ends well."""
    try:
        target = out.resolve()
        _require_unused(out, target, model)
        with ExitStack() as undo:
            for parent in reversed([each for each in target.parents if not each.exists()]):
                parent.mkdir()
                undo.callback(_remove_if_empty, parent)
            # A folder that exists may be a mount point, which cannot be replaced or renamed into.
            beside = target if target.exists() else target.parent
            scratch = undo.enter_context(tempfile.TemporaryDirectory(_PARTIAL, ".", beside))
            (stage := Path(scratch, "model")).mkdir()
            yield stage
            _publish(stage, target)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}; choose another --out") from None


def _require_unused(out: Path, target: Path, model: Path | None) -> None:
    if model and target.is_relative_to(model.resolve()):
        raise InputError(f"{out} is the model's own folder or inside it; choose another --out")
    if target.exists() and not (target.is_dir() and all(map(_is_litter, target.iterdir()))):
        raise InputError(
            f"{out} exists and is not an empty folder; remove it or choose another --out"
        )


def _is_litter(path: Path) -> bool:
    """Return True for what a new file system has, and what a run that was killed leaves."""
    return path.name == "lost+found" or (path.name.startswith(".") and path.name.endswith(_PARTIAL))


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _publish(stage: Path, target: Path) -> None:
    if not target.exists():
        stage.rename(target)
        return
    with ExitStack() as undo:
        for path in list(stage.iterdir()):
            undo.callback(shutil.move, path.rename(target / path.name), path)
        undo.pop_all()
