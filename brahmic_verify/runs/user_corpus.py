"""The user's own text, as the suites see it: all of it for counts, a sample for the rest."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from brahmic_verify.errors import MissingInputError
from brahmic_verify.files import digest_of
from brahmic_verify.gate.chat_tags import foreign_tags, own_tags
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.sample import Integers, Sample
from brahmic_verify.measure.tally import Tally, tally_of
from brahmic_verify.runs.settings import NEEDS_A_CORPUS
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.languages import INDIC

if TYPE_CHECKING:  # Importing Arrow takes a while, and most runs have no corpus.
    from brahmic_verify.corpus import Shard
    from brahmic_verify.corpus.batch import Batch, Label

SAMPLE_CHARACTERS = 1_000_000  # For each language and source.


class Draw:
    """A seeded, uniform sample: documents draw lots, and the lowest that fit are kept."""

    def __init__(self, characters: int) -> None:
        self._characters, self._chooser = characters, np.random.default_rng(0)
        self._kept: list[tuple[float, str]] = []
        self._highest_lot = 1.0  # That can still get in.

    def add(self, batch: Batch, rows: Integers) -> None:
        lots = self._chooser.random(len(rows))
        rows, lots = rows[lots < self._highest_lot], lots[lots < self._highest_lot]
        drawn = sorted([*self._kept, *zip(lots.tolist(), batch.documents(rows), strict=True)])
        sizes = accumulate(len(text) for _, text in drawn)
        self._kept = drawn[: 1 + sum(size < self._characters for size in sizes)]
        if len(self._kept) < len(drawn):
            self._highest_lot = self._kept[-1][0]

    @property
    def texts(self) -> list[str]:
        return [text for _, text in self._kept if text.strip()]


@dataclass
class Survey:
    """Leaks are sought in every document. `sample` is a seeded, uniform draw."""

    documents: int = 0
    own_tags: Counter[str] = field(default_factory=Counter)
    foreign_tags: Counter[str] = field(default_factory=Counter)
    sample: dict[Label, list[str]] = field(default_factory=dict)

    def by_language(self) -> dict[str, list[str]]:
        merged = defaultdict[str, list[str]](list)
        for label, texts in sorted(self.sample.items()):
            merged[label.language] += texts
        return dict(merged)

    @property
    def extent(self) -> str:
        sampled = sum(map(len, self.sample.values()))
        return f"on {sampled:,} of {self.documents:,} documents"


def shards_of(workspace: Workspace, *, or_audit_text: bool = False) -> tuple[str, list[Shard]]:
    """The corpus's name and shards. The data folder's Indic audit text can stand in."""
    from brahmic_verify.corpus import ReadOptions, plan

    audit = workspace.store.data and workspace.store.data / "audit"
    if workspace.settings.corpus:
        name, shards = (
            ", ".join(workspace.settings.corpus),
            plan(workspace.settings.corpus, workspace.settings.reading),
        )
    elif or_audit_text and audit and audit.is_dir():
        name = "the Indic text in the data folder's audit/"
        shards = [s for s in plan([str(audit)], ReadOptions()) if s.label.language in INDIC]
    else:
        raise MissingInputError(NEEDS_A_CORPUS)
    digest = workspace.cached_in_run(
        "corpus", name, compute=lambda: digest_of([s.content_key() for s in shards])
    )
    workspace.record("corpus", name, digest)
    return name, shards


def survey(workspace: Workspace) -> Survey:
    return workspace.cached_in_run("survey", compute=lambda: _survey(workspace))


def _survey(workspace: Workspace) -> Survey:
    found, model = Survey(), workspace.tokenizer()
    draws: dict[Label, Draw] = defaultdict(lambda: Draw(SAMPLE_CHARACTERS))
    for batch in _batches(workspace):
        for index, (label, texts) in enumerate(batch.by_label()):
            found.documents += len(texts)
            found.own_tags += own_tags(model, texts)
            found.foreign_tags += foreign_tags(model, texts)
            draws[label].add(batch, np.flatnonzero(batch.label_index == index))
    found.sample = {label: draw.texts for label, draw in draws.items() if draw.texts}
    return found


def documents(workspace: Workspace) -> Iterator[tuple[str, list[str]]]:
    """All of the corpus, as batches of documents in one language."""
    for batch in _batches(workspace):
        yield from ((label.language, texts) for label, texts in batch.by_label())


def _batches(workspace: Workspace) -> Iterator[Batch]:
    from brahmic_verify.corpus import Omissions

    for shard in shards_of(workspace)[1]:
        yield from shard.read(workspace.settings.reading, Omissions())


def sample_tally(workspace: Workspace, name: str, language: str) -> Tally:
    sample = Sample(survey(workspace).by_language()[language])
    return workspace.cached_in_run(
        "sample",
        name,
        language,
        compute=lambda: tally_of(encode(workspace.tokenizer(name), sample), with_splits=True),
    )
