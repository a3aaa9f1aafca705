"""Telling a failure of the machine from a failure of the input."""

import errno
import os
import re
from contextlib import suppress
from pathlib import Path

OUT_OF_MEMORY = "memory ran out; free some, or raise this process's limit, and run it again"
DISK_FULL = (
    "a disk is full; free some space, or point TMPDIR and BRAHMIC_VERIFY_CACHE at another disk, "
    "and run it again"
)
TOO_MANY_FILES = "too many files are open; raise the limit (`ulimit -n`), and run it again"

_BY_ERRNO = {
    errno.ENOMEM: OUT_OF_MEMORY,
    errno.ENOSPC: DISK_FULL,
    errno.EDQUOT: DISK_FULL,
    errno.EFBIG: DISK_FULL,
    errno.EMFILE: TOO_MANY_FILES,
    errno.ENFILE: TOO_MANY_FILES,
}
# Native libraries report these in words, under whatever class of exception they have.
_NO_MEMORY_WORDS = re.compile(
    r"cannot allocate memory|memory allocation|out of memory|not enough memory|bad_alloc"
    r"|MemoryError|failed to map segment|can't start new thread|ThreadPoolBuildError",
    re.IGNORECASE,
)
_NO_SPACE_WORDS = re.compile(r"No space left on device|No usable temporary directory")
# A thread's stack and heap reserve this much at once, so a request can fail this far from the cap.
_NEAR_THE_CAP_BYTES = 256 * 2**20


def trouble_behind(error: BaseException) -> str | None:
    """Return what the machine lacked and what to try, or None if the error shows no such lack."""
    seen = set()
    cause: BaseException | None = error
    # Libraries wrap what they catch, so the first error may lie several causes down.
    while cause is not None and id(cause) not in seen:
        seen.add(id(cause))
        if isinstance(cause, MemoryError):
            return OUT_OF_MEMORY
        if isinstance(cause, OSError) and cause.errno in _BY_ERRNO:
            return _BY_ERRNO[cause.errno]
        trouble = trouble_in(str(cause))
        if trouble:
            return trouble
        cause = cause.__cause__ or cause.__context__
    return None


def trouble_in(message: str) -> str | None:
    """Return what the machine lacked, to judge by a library's message, or None."""
    if _NO_MEMORY_WORDS.search(message):
        return OUT_OF_MEMORY
    if _NO_SPACE_WORDS.search(message):
        return DISK_FULL
    return None


def memory_cap() -> int | None:
    """Return the bytes that this process may allocate, as `ulimit` sets them, or None."""
    try:
        import resource
    except ImportError:  # Windows has no such limit.
        return None
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def address_space(field: str = "VmSize") -> int | None:
    """Return this process's `VmSize` or `VmPeak` in bytes. Only Linux says."""
    try:
        status = Path("/proc/self/status").read_text()
    except OSError:
        return None
    found = re.search(rf"{field}:\s*(\d+) kB", status)
    return int(found[1]) * 1024 if found else None


def free_memory() -> int | None:
    """Return how many more bytes a new process could use, or None if the system does not say."""
    limits = [memory_cap()]
    with suppress(OSError):
        found = re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
        limits.append(int(found[1]) * 1024 if found else None)
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in "memory.max", "memory/memory.limit_in_bytes":  # A container's own limit.
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit is not None), default=None)


def came_near_the_memory_cap() -> bool:
    """Return whether this process has used nearly all the memory that it may."""
    cap = memory_cap()
    if cap is None:
        return False
    return (address_space("VmPeak") or 0) > cap - _NEAR_THE_CAP_BYTES
