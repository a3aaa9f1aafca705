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
    """A figure, with the lowest and highest values that round to it."""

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
    """Return the values that a figure stands for, or None for words.

    A bare whole number is a count, and exact.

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
    if not decimals and not unit:
        return figure
    last_digit = scale / 10 ** len(decimals or "")
    return figure.widened(last_digit / 2)


def as_shown(value: Value, printed: str | None = None) -> str:
    """Return a measured value in the manner of the printed one, with two more decimals."""
    if isinstance(value, bool) or (printed in _TRUTH and value in (0, 1)):
        return "Yes" if value else "No"
    if isinstance(value, str):
        return value
    if math.isinf(value):
        return "∞"
    found = _FIGURE.fullmatch(printed or "")
    _, decimals, unit = found.groups("") if found else ("", "", "")
    if unit not in ("%", "×"):
        unit = ""  # The value is written out in full, so it needs no K or M.
    is_a_count = found is not None and not decimals and value % 1 == 0
    if isinstance(value, int) or is_a_count or abs(value) >= 10**4:
        return f"{value:,.0f}{unit}"
    places = min(4, len(decimals) + 2) if found else 4
    return f"{value:,.{places}f}{unit}"


def as_told(value: Value, printed: str | None) -> str:
    """Return a measured value for a sentence, with one decimal more than the printed one.

    >>> as_told(27.6123, "26.7%"), as_told(0.993, "0.5%"), as_told(1.22294, "1.232")
    ('27.6%', '0.99%', '1.2229')
    """
    found = _FIGURE.fullmatch(printed or "")
    if not (found and isinstance(value, float) and math.isfinite(value)):
        return as_shown(value, printed)
    _, decimals, unit = found.groups("")
    if unit == "%":
        places = 1 if abs(value) >= 2 else 2
        return f"{value:.{places}f}%"
    if not decimals:
        return as_shown(value, printed)
    if unit == "×":
        return f"{value:,.{len(decimals)}f}×"
    return f"{value:,.{len(decimals) + 1}f}"


def margin(value: Value | None, printed: str | None) -> str | None:
    """Return how far the printed figure lies from the measured one, if both are numbers.

    >>> margin(0.2934, "0.295"), margin(0.993, "0.5%"), margin(18, "23"), margin(6.98, "1.83")
    ('0.5%', '0.49 points', '5', '3.8 times')
    """
    if printed is None or printed in _TRUTH or isinstance(value, str | bool | None):
        return None
    figure = parse(printed)
    if figure is None:
        return None
    gap = abs(figure.point - value)
    if not math.isfinite(gap):
        return None
    if printed.endswith("%"):
        return f"{gap:.2f} points"
    low, high = sorted(map(abs, (value, figure.point)))
    if not low or (gap % 1 == 0 and value % 1 == 0):
        return f"{gap:,.0f}" if gap % 1 == 0 else f"{gap:,.2f}"
    if high > 2 * low:
        return f"{high / low:.1f} times"
    return f"{100 * gap / abs(value):.1f}%"


def matches(value: Value, printed: str) -> bool:
    """Return whether `value` would be printed so."""
    figure = parse(printed)
    if figure is None or isinstance(value, str):
        return as_shown(value) == printed
    return Interval.exactly(value).overlaps(figure)


def is_range(pinned: str) -> bool:
    """Return whether an erratum gives a range, such as "1 to 2" or "above 1"."""
    return " to " in pinned or pinned.startswith(("above ", "below "))


def within(value: Value, pinned: str) -> bool:
    """Return whether `value` is the pinned figure, or lies in the pinned range.

    >>> within(4.8624, "4.862 to 4.863"), within(0.5, "above 0.5%"), within(99, "below 100%")
    (True, False, True)
    """
    if isinstance(value, str) or not is_range(pinned):
        return matches(value, pinned)
    side, _, figure = pinned.partition(" ")
    bound = parse(figure)
    if bound and side == "above":
        return value > bound.point
    if bound and side == "below":
        return value < bound.point
    low, high = map(parse, pinned.split(" to "))
    return low is not None and high is not None and low.low <= value <= high.high
