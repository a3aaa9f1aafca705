"""Encoding with a second copy of a tokenizer, in a child process that imports little else."""

import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from brahmic_verify import processes
from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed
from brahmic_verify.probes import all_probes
from brahmic_verify.tokenizer import load

SHORTER_BY = 8
SLOW_SECONDS = 2

_load_once = cache(load)


@dataclass(frozen=True)
class Timing:
    """Processor seconds in the library's call alone, which a busy machine does not inflate."""

    short: float = 0
    long: float = 0
    error: str | None = None
    returned: str | None = None  # What decoding gave, if that is another text.

    @property
    def problem(self) -> str | None:
        """What is wrong with this timing in words, or None."""
        # Linear time grows 8 times here and quadratic 64. Caches blur the first, so ask for 32.
        if self.long > max(SLOW_SECONDS, 4 * SHORTER_BY * self.short):
            growth = self.long / max(self.short, 1e-3)
            return f"{SHORTER_BY} times the text takes {growth:.0f} times as long"
        if self.error:
            return f"encoding fails: {self.error}"
        return None


def ids_of_probes(path: Path) -> list[list[int]]:
    """Encode the probes."""
    return list(map(_load_once(path).encode, all_probes()))


def timed(path: Path, text: str, timeout: float) -> Timing:
    """Encode a text and, if that is slow, a part of it."""
    model = _load_once(path)
    encode = getattr(model, "encode_natively", model.encode)

    def seconds_and_ids(text: str) -> tuple[float, list[int]]:
        with processes.limits(timeout):
            start = time.process_time()
            ids = encode(text)
            return time.process_time() - start, ids

    try:
        encode("")  # Loading is not timed.
        long, ids = seconds_and_ids(text)
        short = long
        if long > SLOW_SECONDS:
            short, _ = seconds_and_ids(text[: len(text) // SHORTER_BY])
        returned = model.decode(ids)
    except InputError:
        raise
    except Exception as error:
        raise_if_the_machine_failed(error)
        return Timing(error=first_line(error))
    return Timing(short, long, returned=None if returned == text else returned)
