"""How often a tokenizer gives each ID, in each language of a corpus."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from brahmic_verify.corpus import Batch, Omissions, ReadOptions, Shard
from brahmic_verify.corpus.scheduling import overlapped
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.engines import DisagreementError, Encoded, TokenCounter


def fires_by_language(
    model: TokenizerModel, shards: Sequence[Shard], options: ReadOptions
) -> dict[str, Counter[int]]:
    def batches() -> Iterator[Batch]:
        return (batch for shard in shards for batch in shard.read(options, Omissions()))

    counter = TokenCounter(model)
    if not counter.why_not_fast:
        with suppress(DisagreementError):
            return _added_up(each for _, each in overlapped(counter.by_fast_engine, batches()))
    return _added_up(map(counter.by_reference, batches()))


def _added_up(batches: Iterable[Encoded]) -> dict[str, Counter[int]]:
    fires: dict[str, Counter[int]] = defaultdict(Counter)
    for encoded in batches:
        languages = np.array([label.language for label in encoded.batch.labels])
        for language in set(languages.tolist()):
            documents = (languages == language)[encoded.batch.label_index]
            ids, times = np.unique(
                encoded.ids[np.repeat(documents, encoded.lengths)], return_counts=True
            )
            fires[language].update(dict(zip(ids.tolist(), times.tolist(), strict=True)))
    return fires
