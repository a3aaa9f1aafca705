"""Counting a corpus: resume from checkpoints, count the rest, and fall back where need be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from brahmic_verify.corpus import Omissions, ReadOptions, Shard
from brahmic_verify.corpus.batch import Integers, Label
from brahmic_verify.corpus.scheduling import OnProgress, quietly, run_each
from brahmic_verify.errors import InputError
from brahmic_verify.files import digest_of
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.checkpoints import Checkpoints, shard_key
from brahmic_verify.volume.engines import FAST, REFERENCE, Engine
from brahmic_verify.volume.shard_count import (
    SIZES,
    ShardCount,
    Task,
    Workshop,
    add_rows,
    count_shard,
)


@dataclass
class Total:
    """One tokenizer on all the shards so far."""

    sha256: str
    rows: dict[Label, Integers] = field(default_factory=dict)
    engines: set[str] = field(default_factory=set)
    why_not_fast: str | None = None
    disagreed: bool = False
    omitted: Omissions = field(default_factory=Omissions)
    losses: dict[Label, Integers] = field(default_factory=dict)
    library: str = REFERENCE

    def add(self, count: ShardCount) -> None:
        self.engines.add(self.library if count.engine == REFERENCE else count.engine)
        self.why_not_fast = self.why_not_fast or count.why_not_fast
        self.disagreed |= count.disagreed
        self.omitted.add(count.omitted)
        add_rows(self.rows, count.rows.items())
        add_rows(self.losses, count.losses.items())


@dataclass
class Volume:
    totals: dict[str, Total]  # By the name that the caller gave each tokenizer.
    shards: int
    resumed: int


def tokenizer_key(model: TokenizerModel) -> str:
    """A rank file's pattern and special tokens lie outside the file, so they count too."""
    # Tekken's special tokens change no count, since their literals in a text are text.
    special = {} if model.format == "tekken" else model.special
    return digest_of([model.sha256, model.patterns, special])


def count_corpus(
    shards: Sequence[Shard],
    models: Mapping[str, TokenizerModel],
    options: ReadOptions,
    *,
    engine: Engine = "auto",
    checkpoints: Path | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = quietly,
) -> Volume:
    keys = {name: tokenizer_key(model) for name, model in models.items()}
    by_key = {keys[name]: model for name, model in models.items()}
    workshop = Workshop(by_key, options, on_progress)
    saved = Checkpoints(checkpoints) if checkpoints else None
    shard_keys = {shard: shard_key(shard, options) for shard in shards} if saved else {}

    def restored(shard: Shard, key: str, fast: bool) -> ShardCount | None:
        count = saved.load(shard_keys[shard], key) if saved else None
        if count is None or (count.engine == FAST and not fast):
            return None
        if count.rows and not count.losses and workshop.counter(key).can_lose_text:
            return None  # It was saved without them, and a saving must not rest on lost text.
        return count if options.skip_bad or not count.omitted.bad else None

    def one_pass(wanted: Sequence[str], *, fast: bool) -> tuple[dict[str, Total], int]:
        totals = {key: Total(by_key[key].sha256, library=by_key[key].library) for key in wanted}
        tasks = []
        for shard in shards:
            left = {}
            for key in wanted:
                if earlier := restored(shard, key, fast):
                    totals[key].add(earlier)
                else:
                    left[key] = fast
            if left:
                tasks.append(Task(shard, left))
            else:
                on_progress(0, 1)
        for task, counts in run_each(count_shard, workshop, tasks, scheduler=scheduler):
            for key, count in counts.items():
                totals[key].add(count)
                if saved and not count.disagreed:
                    saved.save(shard_keys[task.shard], key, count)
            size = sum(int(row[SIZES.index("bytes")]) for row in count.rows.values())
            on_progress(size if scheduler else 0, 1)  # Here, each batch has reported its own.
        return totals, len(shards) - len(tasks)

    totals, resumed = one_pass(list(by_key), fast=engine == "auto")
    # An engine caught wrong on one shard is trusted on none.
    if caught := [key for key, total in totals.items() if total.disagreed]:
        for key, total in one_pass(caught, fast=False)[0].items():
            total.why_not_fast = totals[key].why_not_fast
            totals[key] = total
    if not any(total.rows for total in totals.values()):
        raise InputError("the corpus holds no documents; check the files")
    return Volume({name: totals[key] for name, key in keys.items()}, len(shards), resumed)
