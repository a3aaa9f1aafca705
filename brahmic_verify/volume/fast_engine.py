"""Loading a tokenizer into `gigatoken`. Nothing here checks what it gives."""

import base64
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from brahmic_verify.corpus.batch import Integers, buffers_of
from brahmic_verify.errors import panics_as_errors
from brahmic_verify.memory import return_free_memory
from brahmic_verify.tokenizer import TokenizerModel, known_patterns
from brahmic_verify.tokenizer.rank_formats import RankTokenizer
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

Ids = npt.NDArray[np.uint32]
# Gives all IDs end to end, and how many each text has.
FastEngine = Callable[[pa.LargeStringArray], tuple[Ids, Integers]]
_HIGHEST_ID = 2**22  # The engine keeps a slot for every ID up to the highest.
_SCHEMES = {O200K_PATTERN: "o200k", known_patterns.TEKKEN: "nemotron"}  # As the engine names them.


def loads_from_ranks(model: TokenizerModel) -> bool:
    """Whether the engine can skip the slow table of merges. It panics on ranks that were edited."""
    is_trained = model.format == "tekken" or model.sha256 in known_patterns.RANK_FILES
    return isinstance(model, RankTokenizer) and is_trained and model.pattern in _SCHEMES


@panics_as_errors()
def load_gigatoken(model: TokenizerModel) -> FastEngine:
    import awkward as ak

    tokenizer, first_id = _loaded(model)
    return_free_memory()

    @panics_as_errors()
    def encode(texts: pa.LargeStringArray) -> tuple[Ids, Integers]:
        offsets, data = buffers_of(texts)
        characters = ak.contents.NumpyArray(data, parameters={"__array__": "char"})
        strings = ak.contents.ListOffsetArray(
            ak.index.Index64(offsets), characters, parameters={"__array__": "string"}
        )
        rows = tokenizer.encode_batch(ak.Array(strings)).layout
        ids = np.asarray(rows.content.data)
        return ids + first_id if first_id else ids, np.diff(np.asarray(rows.offsets.data))

    return encode


def _loaded(model: TokenizerModel) -> tuple[Any, int]:
    """The engine's tokenizer, and what to add to its IDs."""
    import gigatoken

    if max([*model.vocab.values(), *model.added_ids.values()]) > _HIGHEST_ID:
        raise ValueError(f"it has an ID above {_HIGHEST_ID:,}")
    if isinstance(model, RankTokenizer) and loads_from_ranks(model):
        first = min(model.ranked)
        special = model.added_ids if model.matches_added_tokens else {}
        lines = (b"%s %d\n" % (base64.b64encode(t), n - first) for n, t in model.ranked.items())
        with tempfile.TemporaryDirectory() as folder, suppress(Exception), panics_as_errors():
            (path := Path(folder, "ranks")).write_bytes(b"".join(lines))
            return gigatoken.Tokenizer.from_tiktoken(path, _SCHEMES[model.pattern], special), first
    return gigatoken.Tokenizer.from_json(model.counting_json()), 0
