"""One small file for each finished shard and tokenizer, named by the content of both."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import orjson

from brahmic_verify.corpus import Omissions, ReadOptions, Shard
from brahmic_verify.corpus.batch import Label
from brahmic_verify.errors import InputError
from brahmic_verify.files import digest_of, read_json, require_format, write_atomically
from brahmic_verify.volume.shard_count import ShardCount

FORMAT = 1


def shard_key(shard: Shard, options: ReadOptions) -> str:
    """All that decides a shard's rows. Options at their defaults are left out, so more can come."""
    defaults = asdict(ReadOptions())
    chosen = {key: value for key, value in asdict(options).items() if value != defaults[key]}
    chosen.pop("skip_bad", None)  # A shard without bad records counts the same either way.
    return digest_of([shard.content_key(), list(shard.label), chosen])


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, shard: str, tokenizer: str) -> Path:
        return self._folder / f"{shard[:32]}-{tokenizer[:32]}.json"

    def save(self, shard: str, tokenizer: str, count: ShardCount) -> None:
        body = {
            "engine": count.engine,
            "why_not_fast": count.why_not_fast,
            "rows": [[*label, row.tolist()] for label, row in count.rows.items()],
            "omitted": asdict(count.omitted),
            "losses": [[*label, row.tolist()] for label, row in count.losses.items()],
        }
        stored = {"format": FORMAT, "sha256": digest_of(body), "count": body}
        write_atomically(self._path(shard, tokenizer), orjson.dumps(stored))

    def load(self, shard: str, tokenizer: str) -> ShardCount | None:
        """None if there is none, or it is damaged: the shard is then simply counted again."""
        path = self._path(shard, tokenizer)
        try:
            stored = read_json(path)
            body = stored["count"]
        except (InputError, KeyError, TypeError):
            return None
        require_format(stored, FORMAT, "checkpoint", path)
        if stored.get("sha256") != digest_of(body):
            return None
        rows, losses = (
            {Label(lang, source): np.array(row, np.int64) for lang, source, row in listed}
            for listed in (body["rows"], body.get("losses", []))
        )
        return ShardCount(
            body["engine"],
            body["why_not_fast"],
            rows=rows,
            omitted=Omissions(**body["omitted"]),
            losses=losses,
        )
