"""What each kind of model is trained to predict, as lists of IDs."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

IGNORED = -100  # The label that `transformers` leaves out of the loss.
_HIDDEN_SHARE = 0.15  # Of the tokens, as in BERT's and T5's own training.
_SPAN = 3  # Tokens.


class Example(NamedTuple):
    ids: list[int]
    labels: list[int]
    predicted: int  # How many labels count.


class Objective(Protocol):
    @property
    def unit(self) -> str:
        """What the loss on held-out text is given in."""

    def example(self, text: list[int], chooser: random.Random) -> Example:
        """Return the inputs and labels for a text. Texts of one length give equal shapes."""


@dataclass(frozen=True)
class NextToken:
    """A causal model predicts each token from those before it."""

    start: int
    unit = "bits per byte"

    def example(self, text: list[int], chooser: random.Random) -> Example:
        ids = [self.start, *text]
        return Example(ids, ids, len(text))


@dataclass(frozen=True)
class MaskedTokens:
    """An encoder predicts the tokens that a mask hides. BART's kind writes the whole text again."""

    mask: int
    before: list[int]
    after: list[int]
    writes_everything: bool = False
    unit = "nats per predicted token"

    def example(self, text: list[int], chooser: random.Random) -> Example:
        whole = [*self.before, *text, *self.after]
        places = range(len(self.before), len(self.before) + len(text))
        hidden = chooser.sample(places, max(1, round(_HIDDEN_SHARE * len(text))))
        ids, labels = list(whole), [IGNORED] * len(whole)
        for place in hidden:
            ids[place], labels[place] = self.mask, whole[place]
        if self.writes_everything:
            return Example(ids, whole, len(whole))
        return Example(ids, labels, len(hidden))


@dataclass(frozen=True)
class HiddenSpans:
    """T5's kind writes the spans that sentinels stand for."""

    sentinels: Sequence[int]
    after: list[int]
    unit = "nats per predicted token"

    def example(self, text: list[int], chooser: random.Random) -> Example:
        """
        >>> HiddenSpans([99], [1]).example([5, 6, 7, 8], random.Random(0))
        Example(ids=[5, 99, 1], labels=[99, 6, 7, 8, 1], predicted=5)
        """
        span = min(_SPAN, len(text))
        count = min(len(self.sentinels), max(1, round(_HIDDEN_SHARE * len(text) / span)))
        stretch = len(text) // count  # Each has one span, so that no two overlap.
        ids: list[int] = []
        labels: list[int] = []
        end = 0
        for number in range(count):
            start = number * stretch + chooser.randint(0, stretch - span)
            ids += [*text[end:start], self.sentinels[number]]
            end = start + span
            labels += [self.sentinels[number], *text[start:end]]
        labels += self.after
        return Example([*ids, *text[end:], *self.after], labels, len(labels))
