"""Reading files as people really save them, and writing them without losing anything."""

import codecs
import gzip
import hashlib
import lzma
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

import orjson
from isal import igzip, isal_zlib

from brahmic_verify import machine
from brahmic_verify.errors import (
    InputError,
    UnfinishedError,
    first_line,
)

MAX_FILE_BYTES = 512 * 2**20  # For files read whole. Gemma 3's tokenizer.json has 33 MB.

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{32}\.tmp")
_InflateError = cast(type[Exception], isal_zlib.error)  # Its stub calls it an instance.
_MAGIC = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
# UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def compression_of(head: bytes) -> str | None:
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


@contextmanager
def read_errors(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong while reading `path` into one line."""
    try:
        yield
    except FileNotFoundError:
        if path.is_symlink():
            raise InputError(
                f"{path} links to {path.readlink()}, which is missing",
                remedy="copy the folder with its links resolved (cp -L) or download it again",
            ) from None
        raise InputError(f"{path} does not exist", remedy="check the path") from None
    except (EOFError, gzip.BadGzipFile, _InflateError, lzma.LZMAError) as error:
        raise InputError(
            f"{path} is truncated or damaged ({first_line(error)})",
            remedy="copy or download it again",
        ) from None
    except OSError as error:
        _raise_if_resources_ran_out(error)
        cause = error.strerror or first_line(error)
        raise InputError(f"cannot read {path}: {cause}", remedy="check the file") from None


@contextmanager
def write_errors(path: Path, *, remedy: str = "choose another place") -> Iterator[None]:
    """Turn whatever goes wrong while writing `path` into one line."""
    try:
        yield
    except OSError as error:
        _raise_if_resources_ran_out(error, f"cannot write {path}: ")
        raise InputError(f"cannot write {path}: {error.strerror}", remedy=f"{remedy}") from None


def _raise_if_resources_ran_out(error: OSError, prefix: str = "") -> None:
    trouble = machine.trouble_behind(error)
    if trouble:
        raise UnfinishedError(prefix + trouble) from error


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The content of a plain, gzip, xz or zstd file, told apart by its first bytes."""
    with read_errors(path), ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        stream: Any = raw
        match compression_of(raw.peek(6)):
            case "gzip":
                stream = stack.enter_context(igzip.IGzipFile(fileobj=raw))
            case "xz":
                stream = stack.enter_context(lzma.open(raw))
            case "zstd":
                import pyarrow as pa

                stream = stack.enter_context(pa.CompressedInputStream(raw, "zstd"))
        yield cast(IO[bytes], stream)


def reject_stand_ins(path: Path, head: bytes) -> None:
    """Recognise what a failed download leaves in place of the real file."""
    start = head[:400].decode(marked_encoding(head) or "utf-8", "ignore").lstrip().lower()
    if start.startswith("version https://git-lfs"):
        raise InputError(
            f"{path} is a Git LFS pointer, not the file itself", remedy="run `git lfs pull`"
        )
    if start.startswith(("<!doctype html", "<html")):
        raise InputError(f"{path} is a saved HTML page", remedy="download the raw file instead")


def read_whole(path: Path) -> bytes:
    """The unpacked content of a file that must fit in memory."""
    chunks: list[bytes] = []
    size = 0
    with open_unpacked(path) as stream:
        too_large = path.stat().st_size > MAX_FILE_BYTES
        while not too_large and (chunk := stream.read(2**24)):
            chunks.append(chunk)
            size += len(chunk)
            too_large = size > MAX_FILE_BYTES
    if too_large:
        raise InputError(
            f"{path} holds more than the limit of {MAX_FILE_BYTES // 2**20} MiB",
            remedy="check that it is the right file",
        )
    content = b"".join(chunks)
    if not content.strip():
        raise InputError(f"{path} is empty", remedy="copy or download it again")
    reject_stand_ins(path, content)
    return content


def as_utf8(content: bytes, path: Path) -> bytes:
    """`content` without a byte-order mark, recoded if the mark says UTF-16 or UTF-32."""
    encoding = marked_encoding(content)
    if encoding is None:
        if b"\0" in content[:8]:
            raise InputError(
                f"{path} is binary, or UTF-16 without a mark", remedy="save it as UTF-8"
            )
        return content
    try:
        return content.decode(encoding).encode()
    except UnicodeError:
        raise InputError(
            f"{path} is not valid {encoding}", remedy="save it again as UTF-8"
        ) from None


def parse_json(content: bytes, path: Path) -> Any:
    try:
        return orjson.loads(as_utf8(content, path))
    except orjson.JSONDecodeError as error:
        if machine.trouble_in(error.msg):  # orjson reports a lack of memory as a syntax error.
            raise UnfinishedError(machine.OUT_OF_MEMORY) from None
        state = "is truncated" if "unexpected end" in error.msg else "is not valid JSON"
        raise InputError(
            f"{path} {state} (line {error.lineno}: {error.msg})",
            remedy="save it as UTF-8 JSON or download it again",
        ) from None


def read_json(path: Path) -> Any:
    return parse_json(read_whole(path), path)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(as_utf8(read_whole(path), path).decode())
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8", remedy="save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML ({first_line(error)})", remedy="correct it"
        ) from None


def require_format(stored: Any, supported: int, what: str, path: Path) -> None:
    """Every format that users store carries a version under the key `format`."""
    version = stored.get("format") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is not a {what}: it needs `format` set to {supported}")
    if version > supported:
        raise InputError(f"{path} is a {what} of format {version}", remedy="upgrade brahmic-verify")


def write_atomically(path: Path, content: bytes | str, *, durable: bool = True) -> None:
    """Write a file whole or not at all. Unless `durable`, a power cut may still damage it."""
    write_together({path: content}, durable=durable)


def write_together(contents: Mapping[Path, bytes | str], *, durable: bool = True) -> None:
    """Write several files, and put none in place before all of them are on the disk."""
    with ExitStack() as cleanup:
        written = {}
        for path, content in contents.items():
            written[path] = cleanup.enter_context(_temporary_copy(path, content, durable))
        for path, temporary in written.items():
            with write_errors(path):
                temporary.replace(path)


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    """Yield an unused, hidden name beside `path`, and remove the file if it is still there."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


def temporaries_in(place: Path) -> dict[Path, Path]:
    """Return each file that `temporary_beside` has named in a folder, with the path it is for."""
    matches = filter(None, (_TEMPORARY.fullmatch(path.name) for path in place.glob(".*.tmp")))
    return {place / match[0]: place / match[1] for match in matches}


def keep_the_mode(path: Path, temporary: Path) -> None:
    """Give a temporary file the permissions of the file that it will replace, if there is one."""
    with suppress(OSError):  # Not every disk has permissions.
        shutil.copymode(path, temporary)


@contextmanager
def locked(lock_file: Path) -> Iterator[None]:
    """Hold a lock, and remove its file at the end. Raises InputError if another run holds it."""
    from filelock import FileLock, Timeout  # Importing it takes a while.

    lock = FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing in {lock_file.parent}", remedy="wait for it, and try again"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file, but filelock does.
            lock_file.unlink()
        lock.release()


@contextmanager
def _temporary_copy(path: Path, content: bytes | str, durable: bool) -> Iterator[Path]:
    """Yield a hidden file beside `path` with this content."""
    with temporary_beside(path) as temporary:
        with write_errors(path), temporary.open("wb") as stream:
            keep_the_mode(path, temporary)
            stream.write(content.encode() if isinstance(content, str) else content)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        yield temporary


def link_or_copy(source: Path, target: Path) -> None:
    """Make a file readable under another name, without copying it where links are allowed."""
    try:
        target.symlink_to(source.resolve())
    except OSError:  # Windows allows links only to some users.
        with read_errors(source):
            shutil.copyfile(source, target)


def require_writable(path: Path) -> None:
    """Raise the error of a file that cannot be written, before a long job and not after it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder", remedy="name a file")
    with _temporary_copy(path, b"", durable=False):
        pass


def format_of(path: Path, suffixes: Sequence[str]) -> str:
    """The suffix by which to write a file, which must be one of these and writable."""
    if (suffix := path.suffix.lower()) not in suffixes:
        choices = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
        raise InputError(f"cannot tell how to write {path}", remedy=f"end its name in {choices}")
    require_writable(path)
    return suffix


def pretty_json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def digest_of(value: Any) -> str:
    """A hash of plain values, whatever the order of their keys."""
    return sha256(orjson.dumps(value, option=orjson.OPT_SORT_KEYS))
