"""Count the embedded profiles from a data folder, but for the first one's words.

python scripts/embed_profiles.py DATA_FOLDER

The words of `embedded` include source code, which `collect_source_code.py` gathers. The files that
bundled recipes already learn from are written only where they are absent.
"""

import gzip
import sys
import tempfile
from collections import Counter
from pathlib import Path

from brahmic_verify.corpus import ReadOptions, plan
from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES
from brahmic_verify.surgery.profile import (
    BUNDLED_PROFILES,
    HELD_OUT,
    PHRASES,
    LanguageProfile,
    Profile,
    merge_profiles,
)
from brahmic_verify.surgery.profiling import make_profile
from brahmic_verify.text.languages import EUROPEAN, INDIC, ROMANISED
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

DAKSHINA = "Google Research's Dakshina data set, romanised by its annotators; CC BY-SA 4.0"
LEAST_LATIN_PHRASE = 4  # Rarer phrases of these large texts never earn a token.


def romanised_lines(data: Path, language: str) -> list[str]:
    """Return the lines of the development half that are not also in the test half."""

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
    """Return the counts of romanised text. So little is there that words seen once count too."""
    with tempfile.TemporaryDirectory() as folder:
        profiles = []
        for language, texts in lines.items():
            path = Path(folder, "dakshina-romanised-dev.txt")
            path.write_text("\n".join(texts), "utf-8")
            profiles.append(profile_of([path], language=language, min_count=1))
    merged = merge_profiles(profiles)
    merged.sources[path.stem]["credit"] = DAKSHINA
    return merged


def words_of(language: LanguageProfile) -> LanguageProfile:
    totals = Counter({unit: language.totals[unit] for unit in ("documents", "words", "bytes")})
    return LanguageProfile(totals, language.counts)


def rare_words_of(language: LanguageProfile) -> LanguageProfile:
    return LanguageProfile(counts={word: 1 for word, n in language.counts.items() if n == 1})


def rare_phrases_of(language: LanguageProfile) -> LanguageProfile:
    return LanguageProfile(phrases={text: 1 for text, n in language.phrases.items() if n == 1})


def phrases_of(language: LanguageProfile, least: int = 2) -> LanguageProfile:
    phrases = {phrase: count for phrase, count in language.phrases.items() if count >= least}
    return LanguageProfile(Counter(phrase_words=language.totals["words"]), phrases=phrases)


def held_out_of(language: LanguageProfile) -> LanguageProfile:
    totals = Counter(held_out_words=language.totals["held_out_words"])
    return LanguageProfile(totals, held_out=language.held_out)


def save(path: Path, languages: dict[str, LanguageProfile], whole: Profile | None = None) -> None:
    """Write a profile. Only one that has the words has the sources, which would count twice."""
    if not path.exists():
        min_count, sources = (whole.min_count, whole.sources) if whole else (1, {})
        Profile(O200K_PATTERN, min_count, languages, sources).save(path)


def main(data: Path) -> None:
    romanised = romanised_profile({code: romanised_lines(data, code) for code in ROMANISED})
    found = romanised.languages
    save(BUNDLED_PROFILES["embedded-romanised"], {c: words_of(found[c]) for c in found}, romanised)
    save(HELD_OUT["embedded-romanised"], {code: held_out_of(found[code]) for code in found})

    audit = profile_of([data / "audit"], min_count=1).languages
    save(BUNDLED_PROFILES["embedded-rare"], {code: rare_words_of(audit[code]) for code in INDIC})
    save(PHRASES["embedded"], {code: phrases_of(audit[code]) for code in INDIC})
    save(PHRASES["embedded-rare"], {code: rare_phrases_of(audit[code]) for code in INDIC})
    save(HELD_OUT["embedded"], {code: held_out_of(audit[code]) for code in audit})

    india = profile_of([data / "india"], min_count=1)
    credits = read_toml(FIXTURES / "profile-credits.toml")
    for name, source in india.sources.items():
        source["credit"] = credits[name]
    words = {code: words_of(language) for code, language in india.languages.items()}
    for code, language in india.languages.items():
        words[code].add(held_out_of(language))
    save(BUNDLED_PROFILES["embedded-india"], words, india)

    phrases = {code: phrases_of(language, 1) for code, language in india.languages.items()}
    audit["en"].add(india.languages["en"])
    phrases |= {code: phrases_of(audit[code], LEAST_LATIN_PHRASE) for code in EUROPEAN}
    save(PHRASES["embedded-india"], phrases)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
