"""The original, the extended and the trained model side by side, and what that shows."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from brahmic_verify.extension.training.job import BITS_PER_BYTE, Measurements
from brahmic_verify.text.languages import UNKNOWN, language_name


class HeldOut(NamedTuple):
    """One language's figures on held-out text. The original's are None if it was not measured."""

    original: float | None
    extended: float
    trained: float
    original_tokens_per_word: float | None
    tokens_per_word: float


def by_language(found: Measurements) -> dict[str, HeldOut]:
    """Return the figures of each language, and of the replayed text."""
    rows = {}
    for name, extended in found.extended.items():
        original = found.original.get(name)
        rows[name] = HeldOut(
            original.mean if original else None,
            extended.mean,
            found.trained[name].mean,
            found.original_tokens_per_word.get(name),
            found.tokens_per_word[name],
        )
    return rows


def title_of(name: str) -> str:
    return "the corpus" if name == UNKNOWN else language_name(name)


def verdicts(rows: Mapping[str, HeldOut], unit: str) -> Iterator[str]:
    """Yield sentences on whether the trained model has caught up with the original."""
    if not rows:
        return
    if unit != BITS_PER_BYTE:
        yield (
            "The original model's loss was not measured: a loss for each token cannot be compared "
            "between two tokenizers."
        )
    elif all(row.original is None for row in rows.values()):
        yield (
            "The original model was not measured, so the trained one may still be behind it. "
            "--baseline MODEL measures it."
        )
    for name, row in rows.items():
        if row.original:
            percent = 100 * (row.trained / row.original - 1)
            how = "is still behind" if percent > 0 else "is ahead of"
            amount = f"{abs(percent):.1f}% {'more' if percent > 0 else 'fewer'} {unit}"
            yield f"On {title_of(name)}, the trained model {how} the original, with {amount}."
