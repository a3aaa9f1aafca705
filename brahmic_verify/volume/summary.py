"""Counts to the rows of a result: by language, by source and in all, with savings."""

import csv
import io
from collections.abc import Callable
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np

from brahmic_verify.corpus.batch import Integers, Label, Omissions
from brahmic_verify.measure.loss import loses_text
from brahmic_verify.text.display import spreadsheet_text
from brahmic_verify.volume.count import Total, Volume
from brahmic_verify.volume.shard_count import SIZES

FORMAT = 1
RESAMPLES = 2000
Row = dict[str, Any]
_NO_LOSS = {"unknown_percent": 0.0, "lost_percent": 0.0, "loses_text": False}


def summarise(volume: Volume, baseline: str | None, unread: Omissions | None = None) -> Row:
    """Add up the counts. `unread` names what was left out before any shard was read."""
    omitted = Omissions()
    for part in filter(None, [unread, next(iter(volume.totals.values())).omitted]):
        omitted.add(part)
    return {
        "format": FORMAT,
        "tokenizers": {
            name: {
                "sha256": total.sha256,
                "engine": " and ".join(sorted(total.engines)),
                "why_not_fast": total.why_not_fast,
            }
            for name, total in volume.totals.items()
        },
        "baseline": baseline,
        "omitted": asdict(omitted),
        "total": _rows(volume, baseline, lambda label: ())[0],
        "languages": _rows(volume, baseline, lambda label: label[:1]),
        "sources": _rows(volume, baseline, lambda label: label),
    }


def _rows(
    volume: Volume, baseline: str | None, group: Callable[[Label], tuple[str, ...]]
) -> list[Row]:
    sums: dict[tuple[str, ...], dict[str, Integers]] = {}
    for name, total in volume.totals.items():
        for label, row in total.rows.items():
            into = sums.setdefault(group(label), {})
            into[name] = into.get(name, 0) + row
    losses: dict[tuple[tuple[str, ...], str], list[tuple[Label, Integers]]] = {}
    for name, total in volume.totals.items():
        for label, row in total.losses.items():
            losses.setdefault((group(label), name), []).append((label, row))
    rows = []
    for key, by_name in sorted(sums.items()):
        sizes = next(iter(by_name.values())).tolist()
        groups = {name: row[len(SIZES) :] for name, row in by_name.items()}
        lost = {
            name: _loss(volume.totals[name], losses.get((key, name), []), int(tokens.sum()))
            for name, tokens in groups.items()
        }
        sound = {name for name, loss in lost.items() if not loss["loses_text"]}
        rows.append(
            {
                **dict(zip(Label._fields, key, strict=False)),
                **dict(zip(SIZES, sizes, strict=False)),
                "tokens": {name: int(tokens.sum()) for name, tokens in groups.items()},
                **({"losses": lost} if losses else {}),
                "savings": {
                    name: saving(tokens, groups[baseline])
                    for name, tokens in groups.items()
                    if baseline
                    and name != baseline
                    and {name, baseline} <= sound
                    and groups[baseline].any()
                },
            }
        )
    return rows


def loss_of(row: Row, name: str) -> Row:
    """A row has no `losses` if none of the tokenizers can lose text."""
    return dict(row["losses"][name]) if "losses" in row else _NO_LOSS


def _loss(total: Total, by_label: list[tuple[Label, Integers]], tokens: int) -> Row:
    """The shares of tokens that are unknown, and of text that no token spells."""
    unknown = size = lost = 0.0
    for label, row in by_label:
        unknown_tokens, sampled, lost_of_sampled = row.tolist()
        weight = int(total.rows[label][SIZES.index("bytes")])
        unknown += unknown_tokens
        size += weight
        lost += weight * lost_of_sampled / max(sampled, 1)
    percents = 100 * unknown / max(tokens, 1), 100 * lost / max(size, 1)
    return {
        "unknown_percent": round(percents[0], 4),
        "lost_percent": round(percents[1], 4),
        "loses_text": loses_text(*percents),
    }


def saving(tokens: Integers, baseline: Integers) -> dict[str, float | None]:
    """Percent fewer tokens, with a seeded 95% paired bootstrap over groups of documents."""
    ours, theirs = tokens[baseline > 0], baseline[baseline > 0]
    low = high = None
    if len(ours) > 1:
        drawn = _times_drawn(len(ours))
        savings = 100 * (1 - np.einsum("ij,j", drawn, ours) / np.einsum("ij,j", drawn, theirs))
        low, high = np.percentile(savings, [2.5, 97.5]).round(4).tolist()
    return {
        "percent": round(float(100 * (1 - tokens.sum() / baseline.sum())), 4),
        "low": low,
        "high": high,
    }


@lru_cache(maxsize=4)
def _times_drawn(groups: int) -> Integers:
    """For each resample, how often it holds each group."""
    draws = np.random.default_rng(0).integers(groups, size=(RESAMPLES, groups))
    cells = draws + groups * np.arange(RESAMPLES)[:, None]
    return np.bincount(cells.ravel(), minlength=draws.size).reshape(draws.shape)


def as_csv(summary: Row) -> str:
    """A line for each language, source and tokenizer, so that any column can be summed."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    savings = ("saving_percent", "saving_low", "saving_high")
    losses = ("unknown_percent", "lost_percent", "loses_text")
    writer.writerow([*Label._fields, "tokenizer", "engine", *SIZES, "tokens", *savings, *losses])
    for row in summary["sources"]:
        for name, tokens in row["tokens"].items():
            labels = (row["language"], row["source"], name, summary["tokenizers"][name]["engine"])
            saved = row["savings"].get(name, {})
            figures = [saved.get(key) for key in ("percent", "low", "high")]
            figures += [loss_of(row, name)[key] for key in losses]
            writer.writerow(
                [*map(spreadsheet_text, labels), *(row[s] for s in SIZES), tokens, *figures]
            )
    return stream.getvalue()
