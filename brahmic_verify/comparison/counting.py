"""Counting a corpus with named tokenizers, for the command and the function alike."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from brahmic_verify.assets import Store
from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.corpus.scheduling import OnProgress, quietly
from brahmic_verify.errors import InputError
from brahmic_verify.runs.specs import resolve, silently
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.volume.count import count_corpus
from brahmic_verify.volume.engines import Engine
from brahmic_verify.volume.summary import Row, summarise


def count(
    corpus: Sequence[str],
    tokenizers: Sequence[str],
    store: Store,
    options: ReadOptions,
    *,
    baseline: str | None,
    engine: Engine,
    checkpoints: Path | None,
    scheduler: str | None = None,
    say: Announce = silently,
    progress: Callable[[int], AbstractContextManager[OnProgress]] = lambda _: nullcontext(quietly),
) -> Row:
    """Return the counts, with savings against `baseline` or else the last of several tokenizers."""
    specs = list(dict.fromkeys([*tokenizers, *filter(None, [baseline])]))
    if not specs:
        raise InputError("there is nothing to count with; name at least one tokenizer")
    if engine not in ("auto", "reference"):
        raise InputError(f"the engine is {engine!r}; choose 'auto' or 'reference'")
    unread = Omissions()
    shards = plan(corpus, options, unread)
    models = {spec: resolve(spec, store, say) for spec in specs}
    for spec, model in models.items():
        if model.caveat:
            say(f"warning: {spec}: {model.caveat}")
    with progress(len(shards)) as advance:
        volume = count_corpus(
            shards,
            models,
            options,
            engine=engine,
            checkpoints=checkpoints,
            scheduler=scheduler,
            on_progress=advance,
        )
    if volume.resumed:
        say(f"{volume.resumed} of {volume.shards} shards came from checkpoints")
    if baseline is None and len(specs) > 1:
        baseline = specs[-1]
    return summarise(volume, baseline, unread)
