"""Sharing the slots among the scripts, given each script's saturation curve."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice

from brahmic_verify.surgery.recipe import Policy


class Curve:
    """The gain of each further slot for one script, learned only as far as it is asked for."""

    def __init__(self, gains: Iterable[int], *, words: int, tokens: int) -> None:
        self._pending = iter(gains)
        self.gains: list[int] = []
        self._saved = [0]
        self.words, self.tokens = words, tokens  # Of the script's text before surgery.

    def reaches(self, slots: int) -> bool:
        for gain in islice(self._pending, max(0, slots - len(self.gains))):
            self.gains.append(gain)
            self._saved.append(self._saved[-1] + gain)
        return len(self.gains) >= slots

    def saved(self, slots: int) -> int:
        self.reaches(slots)
        return self._saved[slots]


def allocate(
    curves: Mapping[str, Curve], budget: int, policy: Policy, quotas: Mapping[str, int]
) -> dict[str, int]:
    """Give each slot in turn to the script that the policy puts first.

    A script whose candidates run out takes no more, so the total can fall short of the budget.
    """
    slots = dict.fromkeys(curves, 0)
    priorities: dict[Policy, Callable[[str], float]] = {
        # The curves are concave, so taking the best next gain is optimal.
        "greedy": lambda s: curves[s].gains[slots[s]],
        "equal": lambda s: -slots[s],
        "frequency": lambda s: curves[s].words / (slots[s] + 0.5),
        "quotas": lambda s: quotas[s] / (slots[s] + 0.5),
        "worst-first": lambda s: (curves[s].tokens - curves[s].saved(slots[s])) / curves[s].words,
    }
    for _ in range(budget):
        open_scripts = [script for script in curves if curves[script].reaches(slots[script] + 1)]
        if not open_scripts:
            break
        slots[max(open_scripts, key=priorities[policy])] += 1
    return slots


def total_saved(curves: Mapping[str, Curve], slots: Mapping[str, int]) -> int:
    return sum(curves[script].saved(count) for script, count in slots.items())
