"""How often a tokenizer gives each ID, in each language of a corpus."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from brahmic_verify.corpus import Batch, Omissions, ReadOptions, Shard
from brahmic_verify.corpus.scheduling import overlapped, read_ahead
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.engines import DisagreementError, TokenCounter, parts_for
from brahmic_verify.volume.parts import Encoded


def fires_by_language(
    model: TokenizerModel, shards: Sequence[Shard], options: ReadOptions
) -> dict[str, Counter[int]]:
    def batches() -> Iterator[Batch]:
        return (batch for shard in shards for batch in shard.read(options, Omissions()))

    model.encode("")  # Loaded here, the library needs no process of its own.
    counter = TokenCounter(model)
    if not counter.why_not_fast:
        prepared = (parts_for([counter], batch)[0] for batch in batches())
        with suppress(DisagreementError), read_ahead(prepared) as parts:
            return _added_up(each for _, each in overlapped(counter.by_fast_engine, parts))
    return _added_up(map(counter.by_reference, batches()))


def _added_up(batches: Iterable[Encoded]) -> dict[str, Counter[int]]:
    fires: dict[str, Counter[int]] = defaultdict(Counter)
    for encoded in batches:
        batch = encoded.parts.batch
        languages = np.array([label.language for label in batch.labels])
        for language in set(languages.tolist()):
            fires[language].update(encoded.fires((languages == language)[batch.label_index]))
    return fires
