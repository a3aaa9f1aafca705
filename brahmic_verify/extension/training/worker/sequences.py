"""The sequences to train on. Each follows from its number, so a resumed run gets the same."""

import random
from typing import Any

import torch

from brahmic_verify.extension.training.job import Job
from brahmic_verify.extension.training.objectives import Objective
from brahmic_verify.extension.training.text import Passages


def encoded_lines(tokenizer: Any, lines: list[str]) -> list[list[int]]:
    """Return the IDs of each line with its line break, and without special tokens."""
    texts = [f"{line}\n" for line in lines]
    return list(tokenizer(texts, add_special_tokens=False, verbose=False)["input_ids"])


class Sequences(torch.utils.data.Dataset[dict[str, torch.Tensor]]):
    """Sequences of one length, encoded as they are needed."""

    def __init__(self, job: Job, tokenizer: Any, objective: Objective, length: int) -> None:
        self._request, self._tokenizer = job.request, tokenizer
        self._corpus = job.text.passages
        self._replay = job.replay.passages if job.replay else job.text.passages
        self._objective, self._length = objective, length

    def __len__(self) -> int:
        return self._request.sequences

    def __getitem__(self, index: int) -> dict[str, torch.Tensor]:
        chooser = random.Random(f"{self._request.seed} {index}")
        replayed_before = int(index * self._request.replayed)
        if int((index + 1) * self._request.replayed) > replayed_before:
            text = self._window(self._replay, replayed_before, chooser)
        else:
            text = self._window(self._corpus, index - replayed_before, chooser)
        example = self._objective.example(text, chooser)
        return {
            "input_ids": torch.tensor(example.ids),
            "labels": torch.tensor(example.labels),
            "text": torch.tensor(text),
        }

    def _window(self, passages: Passages, number: int, chooser: random.Random) -> list[int]:
        """Return IDs from a random place of one passage, and of the next ones if it ends first."""
        lines = encoded_lines(self._tokenizer, passages[number])
        (first,) = chooser.choices(range(len(lines)), [len(line) + 1 for line in lines])
        # A prompt starts where a line does, so only a long line is entered in its middle.
        start = chooser.randint(0, max(0, len(lines[first]) - self._length))
        ids = [id_ for line in lines[first:] for id_ in line][start:]
        while len(ids) < self._length:
            number += 1
            for line in encoded_lines(self._tokenizer, passages[number]):
                ids += line
        return ids[: self._length]
