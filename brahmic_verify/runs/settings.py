"""The options of a run as one object."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from brahmic_verify.errors import InputError
from brahmic_verify.text.languages import (
    ALSO_SCHEDULED,
    EUROPEAN,
    INDIC,
    OUT_OF_SCOPE_LATIN,
    ROMANISED,
    language_code,
)

if TYPE_CHECKING:
    from brahmic_verify.corpus import ReadOptions

NEEDS_A_CORPUS = "needs text of your own; pass --corpus (in pytest, --tokenizer-corpus)"
NEEDS_A_BASELINE = "needs a baseline; pass --baseline (in pytest, --tokenizer-baseline)"
NEEDS_A_RUN = "needs to load the model; pass --run-model (in pytest, --tokenizer-run-model)"
OPTIONAL_INPUTS = (NEEDS_A_CORPUS, NEEDS_A_BASELINE)
DEFAULT_LANGUAGES = INDIC + EUROPEAN + OUT_OF_SCOPE_LATIN + ROMANISED
COMPARED_LANGUAGES = INDIC + ALSO_SCHEDULED + EUROPEAN + OUT_OF_SCOPE_LATIN + ROMANISED


def language_codes(given: Iterable[str]) -> list[str]:
    """Return each language once, from arguments that may hold several.

    >>> language_codes(["hi, Odia", "hin"])
    ['hi', 'or']
    """
    labels = " ".join(given).replace(",", " ").split()
    return list(dict.fromkeys(map(language_code, labels)))


@dataclass
class Settings:
    """What the user asked for, whether through pytest, the command or Python."""

    tokenizer: str | None = None
    recipe: str = "paper"
    data: Path | None = None
    corpus: list[str] = field(default_factory=list)
    baseline: str | None = None
    report: Path | None = None
    known_failures: Path | None = None
    download: bool = False
    strict: bool = False
    engine: Literal["auto", "reference"] = "auto"
    chosen_languages: list[str] = field(default_factory=list)  # `tokenizer_languages`
    lossless: bool = False
    max_fertility_increase: float = 1
    max_resegmented: float = 100
    text_column: str | None = None
    fresh: bool = False  # Whether to measure again what an earlier run has cached.
    allow_new_ids: bool = False
    accept: Path | None = None  # Where to write this run's failures as known ones.
    accept_only: list[str] = field(default_factory=list)  # Of these checks alone, by their ids.
    run_model: bool = False
    copy_of: Path | None = None  # The user's folder, if edits are being tried on a copy of it.
    shows_metrics: bool = True  # Whether any output has the tables of metrics.

    def __post_init__(self) -> None:
        if "" in (self.tokenizer, self.baseline, *self.corpus):
            raise InputError("a tokenizer or corpus is named by empty text; give a path or a name")
        self.chosen_languages = language_codes(self.chosen_languages)
        self.accept_only = " ".join(self.accept_only).replace(",", " ").split()
        if self.accept_only and not self.accept:
            raise InputError(
                "--accept-only needs a file to write to",
                remedy="add --accept FILE (in pytest, --tokenizer-accept)",
            )
        if math.isnan(self.max_fertility_increase + self.max_resegmented):
            raise InputError("a limit against the baseline is not a number; give a percentage")

    @property
    def specs(self) -> list[str]:
        """The tokenizers that the user names."""
        return list(filter(None, [self.tokenizer, self.baseline]))

    @property
    def flores_languages(self) -> list[str]:
        return [code for code in self.languages if code not in ROMANISED]

    @property
    def reading(self) -> "ReadOptions":
        from brahmic_verify.corpus import ReadOptions  # Importing Arrow takes a while.

        return ReadOptions(text_column=self.text_column)

    @property
    def languages(self) -> list[str]:
        return self.chosen_languages or list(DEFAULT_LANGUAGES)
