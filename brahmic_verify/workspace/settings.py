"""The options of a run as one object."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from brahmic_verify.text.languages import EUROPEAN, INDIC, OUT_OF_SCOPE_LATIN, ROMANISED

if TYPE_CHECKING:
    from brahmic_verify.corpus import ReadOptions

DEFAULT_LANGUAGES = INDIC + EUROPEAN + OUT_OF_SCOPE_LATIN + ROMANISED


@dataclass(frozen=True)
class Settings:
    tokenizer: str | None = None
    recipe: str = "paper"
    data: Path | None = None
    corpus: list[str] = field(default_factory=list)
    baseline: str | None = None
    report: Path = Path("reports")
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
