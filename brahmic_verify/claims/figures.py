"""A printed figure stands for every value that rounds to it."""

import math
import re
from dataclasses import dataclass

Value = bool | int | float | str

_FIGURE = re.compile(r"([+-]?[\d,]+(?:\.(\d+))?) ?(K|M|B|GB|%|×)?")
_SCALES = {"K": 10**3, "M": 10**6, "B": 10**9, "GB": 10**9}
_TRUTH = {"Yes": 1, "No": 0}
_FLOAT_NOISE = 1e-9


@dataclass(frozen=True)
class Interval:
    low: float
    point: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> "Interval":
        return cls(value, value, value)

    def not_above(self, other: "Interval") -> bool:
        return self.low <= other.high + _FLOAT_NOISE

    def overlaps(self, other: "Interval") -> bool:
        return self.not_above(other) and other.not_above(self)

    def widened(self, margin: float) -> "Interval":
        return Interval(self.low - margin, self.point, self.high + margin)


def parse(printed: str) -> Interval | None:
    """None for words. A bare whole number is a count, and exact.

    >>> parse("131K")
    Interval(low=130500.0, point=131000.0, high=131500.0)
    """
    if printed in _TRUTH or printed == "∞":
        return Interval.exactly(_TRUTH.get(printed, math.inf))
    found = _FIGURE.fullmatch(printed)
    if not found:
        return None
    digits, decimals, unit = found.groups()
    scale = _SCALES.get(unit, 1)
    figure = Interval.exactly(float(digits.replace(",", "")) * scale)
    return figure.widened(scale / 10 ** len(decimals or "") / 2) if decimals or unit else figure


def as_shown(value: Value, printed: str | None = None) -> str:
    """A measured value in the manner of the printed one, with two more decimals."""
    if isinstance(value, bool) or (printed in _TRUTH and value in (0, 1)):
        return "Yes" if value else "No"
    if isinstance(value, str):
        return value
    if math.isinf(value):
        return "∞"
    found = _FIGURE.fullmatch(printed or "")
    unit = found[3] if found and found[3] in ("%", "×") else ""
    if isinstance(value, int) or abs(value) >= 10**4 or (found and not found[2] and value % 1 == 0):
        return f"{value:,.0f}{unit}"
    return f"{value:,.{min(4, len(found[2] or '') + 2) if found else 4}f}{unit}"


def matches(value: Value, printed: str) -> bool:
    """Whether `value` would be printed so."""
    figure = parse(printed)
    if figure is None or isinstance(value, str):
        return as_shown(value) == printed
    return Interval.exactly(value).overlaps(figure)
