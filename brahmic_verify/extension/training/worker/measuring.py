"""A model's loss and its tokenizer's tokens per word, on held-out lines."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import Any

import torch

from brahmic_verify.extension.training.job import Loss
from brahmic_verify.extension.training.objectives import NextToken, Objective
from brahmic_verify.extension.training.worker.loading import loss_of

Lines = Mapping[str, Sequence[str]]  # By language.


def encode(tokenizer: Any, text: str) -> list[int]:
    return list(tokenizer.encode(text, add_special_tokens=False, verbose=False))


def cut_to_fit(lines: Lines, tokenizer: Any, length: int) -> dict[str, list[str]]:
    """Return the start of each line that has at most this many tokens, and at least one."""
    fitting: dict[str, list[str]] = {}
    for name, each in lines.items():
        for line in each:
            text = line[: 4 * length]
            while len(encode(tokenizer, text)) > length:
                text = text[: len(text) * 3 // 4]
            if text.strip() and encode(tokenizer, text):
                fitting.setdefault(name, []).append(text)
    return fitting


def tokens_per_word(lines: Lines, tokenizer: Any) -> dict[str, float]:
    """Return each language's fertility."""
    found = {}
    for name, each in lines.items():
        tokens = sum(len(encode(tokenizer, line)) for line in each)
        found[name] = tokens / sum(len(line.split()) for line in each)
    return found


@torch.no_grad()
def losses(lines: Lines, model: Any, tokenizer: Any, objective: Objective) -> dict[str, Loss]:
    """Return each language's loss, with the same tokens hidden each time."""
    model.eval()
    found = {}
    for name, each in lines.items():
        chooser = random.Random(0)
        nats = size = 0.0
        for line in each:
            example = objective.example(encode(tokenizer, line), chooser)
            ids = torch.tensor([example.ids], device=model.device)
            labels = torch.tensor([example.labels], device=model.device)
            nats += loss_of(model, objective, ids, labels).item() * example.predicted
            if isinstance(objective, NextToken):
                size += len(line.encode()) * math.log(2)
            else:
                size += example.predicted
        found[name] = Loss(nats, size)
    return found
