"""Which files a path, folder or glob means, and which it leaves out."""

import glob
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import names_a_language

_FORMATS = {
    **dict.fromkeys([".txt", ".text", ".dev", ".devtest"], "text"),
    **dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".arrow", ".feather", ".ipc"], "arrow"),
    ".csv": "csv",
    ".tsv": "tsv",
}
_PACKED = (".gz", ".zst", ".zstd", ".xz")
_NOT_CORPUS = ("readme", "license", "licence")
# What Windows, macOS and Office leave in any folder, as patterns in lower case.
_SYSTEM_FILES = ("*thumbs*.db", "desktop.ini", "icon\r", "~$*", "*:zone.identifier")
_METADATA = ("dataset_info.json", "dataset_infos.json", "state.json", "dataset_dict.json")


def unpacked_name(path: Path) -> Path:
    return Path(path.stem if path.suffix.lower() in _PACKED else path.name)


def format_of(path: Path) -> str | None:
    suffix = unpacked_name(path).suffix.lower()
    return _FORMATS.get(suffix) or ("text" if names_a_language(suffix[1:]) else None)


def files_of(spec: str) -> tuple[list[Path], list[Path]]:
    """The files to read, and those that are skipped since they hold no documents of the corpus."""
    path = Path(spec).expanduser()
    if path.is_dir():
        present = _matching(f"{glob.escape(str(path))}/**")
        found = list(_without_leftovers([file for file in present if not _is_a_note(file)], path))
        if unknown := [file.name for file in found if not format_of(file)]:
            raise InputError(
                f"{path} holds files of no known corpus format ({some(unknown)}); "
                "choose files with a glob such as '*.jsonl'"
            )
        if absent := [file for file in _listed_under(path, present) if not file.exists()]:
            raise InputError(f"{absent[0]} is part of the data set, and absent; copy it again")
    elif path.exists() or path.is_symlink():
        present = found = [path]
    else:
        present = _matching(str(path))
        candidates = [file for file in present if not _is_a_system_file(file)]
        found = list(_without_leftovers(candidates, None))
    if not found:
        raise InputError(f"no corpus file at {spec}; check the path")
    for file in found:
        _require_a_utf8_name(file)
    kept = set(found)
    return found, [file for file in present if file not in kept and file.name not in _METADATA]


def files_read_for(spec: str) -> list[Path]:
    """Return the files of a corpus, and the metadata by which they were found."""
    found, _ = files_of(spec)
    folders = {folder for file in found for folder in file.parents[:2]}
    return found + [folder / name for folder in folders for name in _METADATA]


def _require_a_utf8_name(file: Path) -> None:
    """Raise InputError for a name that cannot be written in a report or a checkpoint."""
    try:
        str(file).encode()
    except UnicodeEncodeError:
        shown = bytes(file).decode(errors="backslashreplace")
        raise InputError(f"the name of {shown} is not UTF-8; rename it") from None


def _is_a_system_file(file: Path) -> bool:
    return any(fnmatchcase(file.name.lower(), pattern) for pattern in _SYSTEM_FILES)


def _matching(pattern: str) -> list[Path]:
    matches = map(Path, sorted(glob.glob(pattern, recursive=True)))  # noqa: PTH207
    return [match for match in matches if not match.is_dir()]


def _is_a_note(file: Path) -> bool:
    if _is_a_system_file(file):
        return True
    return file.name.lower().startswith(_NOT_CORPUS) or file.suffix == ".lock"


def _without_leftovers(files: list[Path], root: Path | None) -> Iterator[Path]:
    """In a folder that `datasets` saved, keep only the files that its metadata lists.

    `map` and `filter` leave copies of the data there, which would be counted again.
    """
    folders = {folder for file in files for folder in file.parents}
    within = {f for f in folders if root is None or f.is_relative_to(root)}
    saved = {folder: set(listed) for folder in within if (listed := _listed_in(folder)) is not None}
    described = {f for f in within if (f / "dataset_info.json").is_file()}
    for file in files:
        is_listed = all(file in saved[folder] for folder in file.parents if folder in saved)
        is_cache = file.parent in described and file.match("cache-*.arrow")
        if is_listed and not is_cache and file.name not in _METADATA:
            yield file


def _listed_under(root: Path, present: list[Path]) -> Iterator[Path]:
    for folder in {root, *(file.parent for file in present if file.name in _METADATA)}:
        yield from _listed_in(folder) or ()


def _listed_in(folder: Path) -> list[Path] | None:
    """The data files of a saved Dataset or DatasetDict. None for any other folder."""
    splits, state = folder / "dataset_dict.json", folder / "state.json"
    try:
        if splits.is_file():
            parts = [folder / split for split in read_json(splits)["splits"]]
            below = [part for part in parts if part.parent == folder and part.name != ".."]
            return [file for part in below for file in _listed_in(part) or _if_absent(part)]
        stored = read_json(state) if state.is_file() else None
        if isinstance(stored, dict) and "_data_files" in stored:
            return [folder / entry["filename"] for entry in stored["_data_files"]]
    except (KeyError, TypeError):
        raise InputError(f"the metadata in {folder} is damaged; save the data set again") from None
    return None


def _if_absent(split: Path) -> list[Path]:
    """An empty split lists no file, and a lost one must not pass for that."""
    return [] if (split / "state.json").exists() else [split / "state.json"]
