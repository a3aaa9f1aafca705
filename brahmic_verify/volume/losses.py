"""What a tokenizer loses of a batch: unknown tokens in all of it, characters in a sample."""

import numpy as np

from brahmic_verify.corpus.batch import Integers
from brahmic_verify.measure.encoding import Encoding
from brahmic_verify.measure.loss import lost_characters
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.engines import Encoded

LOSSES = ("unknown tokens", "sampled characters", "lost characters")
_SAMPLE_BYTES = 2**16  # Of each label in each batch.


def losses_by_label(model: TokenizerModel, encoded: Encoded) -> Integers:
    """A row of `LOSSES` for each of the batch's labels."""
    batch = encoded.batch
    sizes = np.diff(batch.buffers()[0])
    table = np.zeros((len(batch.labels), len(LOSSES)), np.int64)
    if model.unknown_id is not None:
        documents = (
            np.searchsorted(encoded.edges, np.flatnonzero(encoded.ids == model.unknown_id), "right")
            - 1
        )
        np.add.at(table[:, 0], batch.label_index[documents], 1)
    order = np.argsort(batch.label_index, kind="stable")
    edges = np.cumsum(np.bincount(batch.label_index, minlength=len(batch.labels)))
    for index, rows in enumerate(np.split(order, edges[:-1])):
        drawn = rows[:: 1 + int(sizes[rows].sum()) // _SAMPLE_BYTES]
        sample = Sample(batch.documents(drawn))
        each = list(map(encoded.document, drawn))
        table[index, 1:] = (
            sum(map(len, sample.texts)),
            lost_characters(Encoding.of(model, sample, each)),
        )
    return table
