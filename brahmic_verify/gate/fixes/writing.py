"""The one writer of a user's folder. It makes all of the edits or none, and loses no file."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import (
    keep_the_mode,
    locked,
    temporaries_in,
    temporary_beside,
    write_errors,
)
from brahmic_verify.locations import cache_dir
from brahmic_verify.runs import editing
from brahmic_verify.runs.findings import Edit
from brahmic_verify.tokenizer import folder

Fingerprint = tuple[int, int, int, int]  # A file's size, inode and two times of change.
_LOCK = ".brahmic-verify-fix.lock"
_IF_UNWRITABLE = "copy the folder to a place that you may write"


class Writer:
    """Edits a folder, provided that it is still as it was when the writer was made."""

    def __init__(self, place: Path) -> None:
        _refuse_a_cache(place)
        self.place = place
        self._fingerprints = {path: _fingerprint(path) for path in _files_in(place)}

    def remove_leftovers(self) -> list[Path]:
        """Remove the hidden files of a run that was killed, and return the files they were for."""
        if not (self._leftovers() or (self.place / _LOCK).exists()):
            return []
        with self._locked():  # The system has freed the lock of a run that is dead.
            leftovers = self._leftovers()
            for temporary in leftovers:
                with write_errors(temporary, remedy=_IF_UNWRITABLE):
                    temporary.unlink()
        return sorted(set(leftovers.values()))

    def _leftovers(self) -> dict[Path, Path]:
        found: dict[Path, Path] = {}
        for place in {self.place, *(path.parent for path in self._fingerprints)}:
            if place == self.place or not place.is_symlink():
                found |= temporaries_in(place)
        return found

    def write(self, edits: Sequence[Edit]) -> dict[Path, Path | None]:
        """Make the edits, and return each changed file with its original, if it had one.

        Every new file is on the disk before any is put in place, and a file gets its second name
        before it loses its first. So a run that is killed at any point loses nothing.
        """
        by_path = {self.place / name: each for name, each in editing.by_file(edits).items()}
        with self._locked(), ExitStack() as cleanup:
            self.require_unchanged(edits)
            written = {}
            for path, of_the_file in by_path.items():
                _refuse_a_cache(path.parent)
                written[path] = cleanup.enter_context(temporary_beside(path))
                _write(path, of_the_file, written[path])
            self.require_unchanged(edits)  # Writing a GGUF file can take minutes.
            return _put_in_place(written)

    def require_unchanged(self, edits: Sequence[Edit]) -> None:
        """Raise InputError if a file that is to be edited, or a config beside it, has changed."""
        paths = {self.place / edit.file for edit in edits}
        paths.update(folder.files_in(self.place, folder.READ_BY_TRANSFORMERS))
        for path in sorted(paths):
            if _fingerprint(path) != self._fingerprints.get(path):
                raise InputError(
                    f"{path} has changed since it was checked, so nothing was edited",
                    remedy="run the command again",
                )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with write_errors(self.place, remedy=_IF_UNWRITABLE), locked(self.place / _LOCK):
            yield


def _files_in(place: Path) -> list[Path]:
    return [*place.glob("*"), *folder.files_in(place, folder.READ_BY_CHECKS)]


def _fingerprint(path: Path) -> Fingerprint | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _refuse_a_cache(place: Path) -> None:
    real = place.resolve()
    is_the_hubs = any(map(folder.commit_of, [real, *real.parents]))
    is_a_blob = real.name == "blobs" and real.parent.name.startswith("models--")
    if is_the_hubs or is_a_blob or real.is_relative_to(cache_dir().resolve()):
        raise InputError(
            f"{place} is in a cache, which other programs read; copy it (cp -rL), and fix the copy"
        )


def _write(path: Path, edits: Sequence[Edit], temporary: Path) -> None:
    with write_errors(path, remedy=_IF_UNWRITABLE), temporary.open("wb") as stream:
        keep_the_mode(path, temporary)
        editing.write_edited(path, edits, stream)
        stream.flush()
        os.fsync(stream.fileno())


def _put_in_place(written: dict[Path, Path]) -> dict[Path, Path | None]:
    """Rename each temporary file to its path. An error or an interrupt undoes all of that."""
    links = {path: path.readlink() for path in written if path.is_symlink()}
    originals = {path: _unused_name(path) if path.exists() else None for path in written}
    try:
        for path, original in originals.items():
            if original:
                with write_errors(path, remedy=_IF_UNWRITABLE):
                    _keep_as(path, original)
        for path, temporary in written.items():
            with write_errors(path, remedy=_IF_UNWRITABLE):
                temporary.replace(path)  # This replaces a link, and not what it points to.
    except BaseException:
        _undo(written, originals, links)
        raise
    return originals


def _undo(
    written: dict[Path, Path], originals: dict[Path, Path | None], links: dict[Path, Path]
) -> None:
    """Put back each file that has been replaced. Raises InputError naming any that stays edited."""
    still_edited = []
    for path, original in originals.items():
        was_replaced = not written[path].exists()
        try:
            if was_replaced and path in links:
                written[path].symlink_to(links[path])
                written[path].replace(path)
            elif was_replaced and original:
                original.replace(path)
            elif was_replaced:
                path.unlink()
        except OSError:
            still_edited.append(path.name)
            continue
        if original:
            with suppress(OSError):
                original.unlink()
    if still_edited:
        raise InputError(
            f"--fix was stopped after it had edited only {', '.join(still_edited)}",
            remedy="run it again, or put back the files whose names end in .orig",
        )


def _unused_name(path: Path) -> Path:
    """Return a name for a file's original that nothing has yet, such as config.json.orig."""
    names = (path.with_name(f"{path.name}.orig{number or ''}") for number in count())
    return next(name for name in names if not os.path.lexists(name))


def _keep_as(path: Path, original: Path) -> None:
    if not path.is_symlink():  # What a link points to may be deleted from a cache, so copy that.
        with suppress(OSError):  # Not every disk has hard links.
            os.link(path, original)
            return
    with temporary_beside(original) as temporary:
        shutil.copy(path, temporary)
        temporary.replace(original)
