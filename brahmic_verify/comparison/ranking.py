"""The tables of a comparison. The best value of a row is marked; lost text never wins."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from brahmic_verify.comparison.measuring import Measurements
from brahmic_verify.measure.definitions import FEWEST_WORDS, METRICS
from brahmic_verify.measure.loss import loses_text
from brahmic_verify.runs.reports.tables import BEST, LOSSY, Cell, Table
from brahmic_verify.runs.tokenizer_metrics import Figures
from brahmic_verify.text.languages import EUROPEAN, INDIC, ROMANISED, language_name

LOSSES = ("unknown %", "lost %")
_GROUPS = {"Brahmic mean": INDIC, "European mean": EUROPEAN, "Romanised mean": ROMANISED}
_SCRIPTS_SHOWN_FROM = 0.1  # Percent of any one vocabulary.


class Entry(NamedTuple):
    value: float | str | None
    lossy: bool = False
    ranked: bool = True


def row(label: str, metric: str, entries: list[Entry]) -> list[Cell]:
    """Return a row's cells, with the best marked among the entries that lose no text."""
    best = _best_text(metric, entries)
    cells = [Cell(label, label)]
    for entry in entries:
        text = _written(entry.value, metric)
        if entry.lossy:
            cells.append(Cell(text, entry.value, LOSSY))
        elif entry.ranked and text == best:
            cells.append(Cell(text, entry.value, BEST))
        else:
            cells.append(Cell(text, entry.value))
    return cells


def _best_text(metric: str, entries: list[Entry]) -> str | None:
    """Return the best value as it is shown, or None if there is no contest."""
    better = METRICS[metric].better if metric in METRICS else None
    rivals = {}  # By their text, so that values which look the same are equally good.
    for entry in entries:
        if isinstance(entry.value, float | int) and entry.ranked and not entry.lossy:
            rivals[_written(entry.value, metric)] = entry.value
    has_a_loser = len(rivals) > 1 or any(entry.lossy for entry in entries)
    if not (better and rivals and has_a_loser):
        return None
    if better == "lower":
        return min(rivals, key=lambda text: rivals[text])
    return max(rivals, key=lambda text: rivals[text])


def _written(value: float | str | None, metric: str) -> str:
    if value is None:
        return "-"
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return f"{value:,}"
    if metric in LOSSES:
        return f"{value:.2f}"
    return f"{value:.1f}" if metric.endswith("%") else f"{value:.3f}"


class Ranking:
    def __init__(self, measurements: Measurements) -> None:
        self._names, self._languages = list(measurements.tokenizers), measurements.languages
        self._figures = [measured.figures for measured in measurements.tokenizers.values()]

    def _mean(self, label: str, metric: str, codes: list[str]) -> list[Cell]:
        def entry(found: Figures) -> Entry:
            values = [found.languages.get(code, {}).get(metric) for code in codes]
            present = [value for value in values if value is not None]
            # Parity is against English, so it rests on English too.
            basis = [*codes, "en"] if metric == "parity" else codes
            lossy = any(found.loses(code) for code in basis if code in found.languages)
            return Entry(fmean(present) if len(present) == len(codes) else None, lossy)

        return row(label, metric, list(map(entry, self._figures)))

    def _measured_in(self, metric: str) -> list[str]:
        return [
            code
            for code in self._languages
            if any(metric in found.languages.get(code, ()) for found in self._figures)
        ]

    def by_language(self, metric: str) -> Table:
        codes = self._measured_in(metric)
        rows = [self._mean(language_name(code), metric, [code]) for code in codes]
        whole = {label: group for label, group in _GROUPS.items() if set(group) <= set(codes)}
        rows += [self._mean(label, metric, list(group)) for label, group in whole.items()]
        return Table(metric[0].upper() + metric[1:], [metric, *self._names], rows)

    def summary(self) -> Table:
        rows = []
        for metric in METRICS:
            codes = self._measured_in(metric)
            if codes:
                rows.append(self._mean(metric, metric, codes))
            elif any(metric in found.general for found in self._figures):
                entries = [
                    Entry(f.general.get(metric), metric in f.on_lost_text) for f in self._figures
                ]
                rows.append(row(metric, metric, entries))
        return Table("Summary, with means over the languages", ["summary", *self._names], rows)

    def morphemes(self) -> Table:
        rows = []
        for code in self._figures[0].morphemes:
            name, scores = language_name(code), [found.morphemes[code] for found in self._figures]
            for part in ("recall", "precision"):
                entries = [
                    Entry(getattr(s, part), loses_text(0, s.lost), s.words >= FEWEST_WORDS)
                    for s in scores
                ]
                rows.append(row(f"{name} {part} %", f"morpheme {part} %", entries))
            sizes = []
            for score in scores:
                warning = " (too few)" if score.words < FEWEST_WORDS else ""
                sizes.append(Cell(f"{score.words:,}{warning}", score.words))
            rows.append([Cell(f"{name} words scored"), *sizes])
            rows.append(
                row(f"{name} one-token words", "", [Entry(s.one_token_words) for s in scores])
            )
        return Table("Morpheme boundaries", ["morphemes", *self._names], rows)

    def scripts(self) -> Table:
        shares = (item for found in self._figures for item in found.scripts.items())
        shown = dict.fromkeys(
            s for s, n in sorted(shares, key=lambda item: -item[1]) if n >= _SCRIPTS_SHOWN_FROM
        )
        rows = [
            row(
                script, "script share %", [Entry(f.scripts.get(script, 0.0)) for f in self._figures]
            )
            for script in shown
        ]
        return Table("Vocabulary by script", ["script share %", *self._names], rows)

    def main_tables(self) -> list[Table]:
        """Fertility, the losses of any language that has them, the summary and morphemes."""
        losses = []
        for table in map(self.by_language, LOSSES):
            marked = [r for r in table.rows if any(c.mark == LOSSY and c.value for c in r)]
            losses.append(Table(table.title, table.columns, marked))
        tables = [self.by_language("fertility"), *losses, self.summary(), self.morphemes()]
        return [table for table in tables if table.rows]

    def tables(self) -> Iterator[Table]:
        by_language = [self.by_language(metric) for metric in METRICS]
        tables = [self.summary(), *by_language, self.morphemes(), self.scripts()]
        return (table for table in tables if table.rows)
