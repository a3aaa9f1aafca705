"""The user's own text: its shards, and a random sample of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from brahmic_verify.errors import InputError, MissingInputError, UnfinishedError
from brahmic_verify.files import digest_of
from brahmic_verify.measure.sample import Integers
from brahmic_verify.runs.settings import NEEDS_A_CORPUS
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.languages import INDIC

if TYPE_CHECKING:  # Importing Arrow takes a while, and most runs have no corpus.
    from brahmic_verify.corpus import Shard
    from brahmic_verify.corpus.batch import Batch


class RandomSample:
    """A seeded, uniform sample of about so many characters, from a corpus that is read once.

    Each document gets a random number, and those with the lowest are kept.
    """

    def __init__(self, characters: int) -> None:
        self._characters = characters
        self._random = np.random.default_rng(0)
        self._kept: list[tuple[float, str]] = []
        self._highest_number = 1.0  # That can still get in.

    def add(self, batch: Batch, rows: Integers) -> None:
        """Offer these documents of a batch."""
        numbers = self._random.random(len(rows))
        can_get_in = numbers < self._highest_number
        offered = zip(numbers[can_get_in].tolist(), batch.documents(rows[can_get_in]), strict=True)
        ranked = sorted([*self._kept, *offered])
        running_sizes = accumulate(len(text) for _, text in ranked)
        self._kept = ranked[: 1 + sum(size < self._characters for size in running_sizes)]
        if len(self._kept) < len(ranked):
            self._highest_number = self._kept[-1][0]

    @property
    def texts(self) -> list[str]:
        return [text for _, text in self._kept if text.strip()]


def shards_of(workspace: Workspace, *, or_audit_text: bool = False) -> tuple[str, list[Shard]]:
    """Return the corpus's name and shards. The data folder's Indic audit text can stand in."""
    from brahmic_verify.corpus import ReadOptions, plan

    settings = workspace.settings
    data = workspace.store.data
    has_audit_text = or_audit_text and data is not None and (data / "audit").is_dir()
    if not settings.corpus and not has_audit_text:
        raise MissingInputError(NEEDS_A_CORPUS)
    with reading_errors():
        if settings.corpus:
            name = ", ".join(settings.corpus)
            shards = plan(settings.corpus, settings.reading)
        else:
            assert data is not None
            name = "the Indic text in the data folder's audit/"
            shards = plan([str(data / "audit")], ReadOptions())
            shards = [shard for shard in shards if shard.label.language in INDIC]
        digest = workspace.cached_in_run(
            "corpus", name, compute=lambda: digest_of([shard.content_key() for shard in shards])
        )
    workspace.record("corpus", name, digest)
    return name, shards


@contextmanager
def reading_errors() -> Iterator[None]:
    """Make a corpus that turns out to be unreadable leave a check unfinished, and not failed."""
    try:
        yield
    except InputError as error:
        raise UnfinishedError(str(error)) from None
