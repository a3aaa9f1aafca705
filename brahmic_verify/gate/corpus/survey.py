"""One pass over the user's corpus: tags in every document, and a sample for the other checks."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from brahmic_verify.gate.chat.tags import foreign_tags, own_tags
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import Tally, tally_of
from brahmic_verify.runs.user_corpus import RandomSample, reading_errors, shards_of
from brahmic_verify.runs.workspace import Workspace

if TYPE_CHECKING:  # Importing Arrow takes a while, and most runs have no corpus.
    from brahmic_verify.corpus.batch import Batch, Label

SAMPLE_CHARACTERS = 1_000_000  # For each language and source.


@dataclass
class Survey:
    documents: int = 0
    own_tags: Counter[str] = field(default_factory=Counter)
    foreign_tags: Counter[str] = field(default_factory=Counter)
    sample: "dict[Label, list[str]]" = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # On text that may have been misread.

    def by_language(self) -> dict[str, list[str]]:
        """Return the sample with each language's sources joined."""
        merged: dict[str, list[str]] = {}
        for label, texts in sorted(self.sample.items()):
            merged.setdefault(label.language, []).extend(texts)
        return merged

    @property
    def extent(self) -> str:
        """How much of the corpus the sample is, in words."""
        sampled = sum(map(len, self.sample.values()))
        return f"on {sampled:,} of {self.documents:,} documents"


def survey(workspace: Workspace) -> Survey:
    """Return the survey of the run's corpus, which is made once."""
    return workspace.cached_in_run("survey", compute=lambda: _survey(workspace))


def _survey(workspace: Workspace) -> Survey:
    found = Survey()
    model = workspace.tokenizer()
    samples: dict[Label, RandomSample] = defaultdict(lambda: RandomSample(SAMPLE_CHARACTERS))
    for batch in _batches(workspace, found.warnings):
        for index, (label, texts) in enumerate(batch.by_label()):
            found.documents += len(texts)
            found.own_tags += own_tags(model, texts)
            found.foreign_tags += foreign_tags(model, texts)
            samples[label].add(batch, np.flatnonzero(batch.label_index == index))
    found.sample = {label: sample.texts for label, sample in samples.items() if sample.texts}
    return found


def documents(workspace: Workspace) -> Iterator[tuple[str, list[str]]]:
    """Yield all of the corpus, as a language and a batch of its documents."""
    for batch in _batches(workspace, []):
        for label, texts in batch.by_label():
            yield label.language, texts


def _batches(workspace: Workspace, warnings: list[str]) -> "Iterator[Batch]":
    from brahmic_verify.corpus import Omissions

    omitted = Omissions()
    _, shards = shards_of(workspace)
    with reading_errors():
        for shard in shards:
            yield from shard.read(workspace.settings.reading, omitted)
    warnings += omitted.warnings


def sample_tally(workspace: Workspace, name: str, language: str) -> Tally:
    """Count a tokenizer's tokens on the sample of one language."""

    def count() -> Tally:
        sample = Sample(survey(workspace).by_language()[language])
        return tally_of(encode(workspace.tokenizer(name), sample), with_splits=True)

    return workspace.cached_in_run("sample", name, language, compute=count)
