"""Count the embedded phrases and romanised words from a data folder.

python scripts/embed_profiles.py DATA_FOLDER
"""

import gzip
import sys
import tempfile
from collections import Counter
from pathlib import Path

from brahmic_verify.corpus import ReadOptions, plan
from brahmic_verify.surgery.profile import (
    BUNDLED_PROFILES,
    EMBEDDED_PHRASES,
    LanguageProfile,
    Profile,
    merge_profiles,
)
from brahmic_verify.surgery.profiling import make_profile
from brahmic_verify.text.languages import INDIC, ROMANISED
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

DAKSHINA = "Google Research's Dakshina data set, romanised by its annotators; CC BY-SA 4.0"


def romanised_lines(data: Path, language: str) -> list[str]:
    """The lines of the development half that are not also in the test half."""

    def lines(half: str) -> list[str]:
        with gzip.open(
            data / "romanised" / half / f"{language}.txt.gz", "rt", encoding="utf-8"
        ) as file:
            return [line.removesuffix("\n") for line in file if line.strip()]

    tested = set(map(str.strip, lines("test")))
    return [line for line in lines("dev") if line.strip() not in tested]


def profile_of(paths: list[Path], *, language: str | None = None, min_count: int = 2) -> Profile:
    options = ReadOptions(language=language)
    shards = plan(list(map(str, paths)), options)
    return make_profile(shards, options, pattern=O200K_PATTERN, min_count=min_count)[0]


def romanised_profile(lines: dict[str, list[str]]) -> Profile:
    """So little text is there that words seen once count too."""
    with tempfile.TemporaryDirectory() as folder:
        profiles = []
        for language, texts in lines.items():
            path = Path(folder, "dakshina-romanised-dev.txt")
            path.write_text("\n".join(texts), "utf-8")
            profiles.append(profile_of([path], language=language, min_count=1))
    merged = merge_profiles(profiles)
    merged.sources[path.stem]["credit"] = DAKSHINA
    return merged


def main(data: Path) -> None:
    lines = {language: romanised_lines(data, language) for language in ROMANISED}
    romanised_profile(lines).save(BUNDLED_PROFILES["embedded-romanised"])

    # The words, the sizes and the credits of this text are in the embedded profile already.
    counted = profile_of([data / "audit" / f"{code}.jsonl.gz" for code in INDIC])
    languages = {
        code: LanguageProfile(Counter(phrase_words=each.totals["words"]), {}, each.phrases)
        for code, each in counted.languages.items()
    }
    Profile(counted.pattern, counted.min_count, languages, {}).save(EMBEDDED_PHRASES)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
