"""The embedded word counts of the evaluation sets, which measure fertility with no download.

They live here, below `surgery` in the order of imports, and are no profile: the builder can
neither reach them nor be handed them by mistake.
"""

import lzma
from collections.abc import Sequence
from pathlib import Path

import orjson

from brahmic_verify.files import read_json, require_format, write_atomically
from brahmic_verify.locations import FIXTURES
from brahmic_verify.measure.sample import Sample, count_words
from brahmic_verify.surgery.profile import EVALUATION_KEY, by_count
from brahmic_verify.text.languages import flores_code, language_code

FORMAT = 1
FOLDER = FIXTURES / "word-counts"
_SUFFIX = ".json.xz"


def path_of(corpus: str, language: str | None) -> Path:
    return FOLDER / corpus / f"{flores_code(language or 'all')}{_SUFFIX}"


def languages(corpus: str) -> list[str]:
    names = (path.name.removesuffix(_SUFFIX) for path in (FOLDER / corpus).glob(f"*{_SUFFIX}"))
    return sorted(map(language_code, names))


def save(path: Path, documents: Sequence[str], *, title: str, credit: str) -> None:
    """Write the counts sorted, so that they keep no trace of the order of the text."""
    first, later = count_words(documents)
    stored = {
        "format": FORMAT,
        EVALUATION_KEY: title,
        "credit": credit,
        "first_words": by_count(first),
        "later_words": by_count(later),
    }
    write_atomically(path, lzma.compress(orjson.dumps(stored), preset=9 | lzma.PRESET_EXTREME))


def load(path: Path) -> Sample:
    stored = read_json(path)
    require_format(stored, FORMAT, "file of word counts", path)
    first, later = (
        {word: count for count, words in stored[key] for word in words}
        for key in ("first_words", "later_words")
    )
    return Sample.of_words(first, later)
