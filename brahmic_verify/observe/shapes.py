"""Finding the value of a setting with which a model has the shapes of its saved tensors."""

import copy
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import raise_if_the_machine_failed
from brahmic_verify.observe import torch_model
from brahmic_verify.observe.outcomes import Trial

Place = tuple[str, ...]
_LAYER_NUMBER = re.compile(r"\.(\d+)\.")
_COUNTS_LAYERS = re.compile(r"layer|depth|block")
_MOST_MODELS = 300  # Each takes up to a fifth of a second to make, whatever its size.


def settings_that_fit(folder: Path, trial: Trial) -> list[tuple[Place, Any]]:
    """Return each change of one setting after which no tensor is misshapen, missing or left over.

    The models that are tried have no values, so this takes no memory.
    """
    stored = json.loads((folder / "config.json").read_bytes())
    config = torch_model.read_config(folder)
    fitting = []
    with processes.limits(torch_model.SECONDS):
        now = _shapes(config)
        candidates = list(_candidates(config.to_dict(), stored, trial))
        for place, value in candidates[:_MOST_MODELS]:
            try:
                shapes = _shapes(type(config).from_dict(_with_setting(stored, place, value)))
            except Exception as error:  # The class refuses that value.
                raise_if_the_machine_failed(error)
                continue
            if shapes == _saved_shapes(now, shapes, trial):
                fitting.append((place, value))
    return fitting


def _shapes(config: Any) -> dict[str, list[int]]:
    """Return the shape of each parameter. One that is tied to another is listed once."""
    parameters = torch_model.empty_model(config).named_parameters()
    return {name: list(values.shape) for name, values in parameters}


def _saved_shapes(
    now: dict[str, list[int]], tried: dict[str, list[int]], trial: Trial
) -> dict[str, list[int]]:
    """Return the shapes that the saved tensors have, from how today's model misses them."""
    saved = {name: shape for name, shape in now.items() if name not in trial.missing}
    saved |= {name: shape for name, (shape, _) in trial.misshapen.items() if name in saved}
    return saved | {name: tried.get(name, []) for name in trial.surplus_layers}


def _candidates(
    values: dict[str, Any], stored: Any, trial: Trial, above: Place = ()
) -> Iterator[tuple[Place, Any]]:
    """Yield the values that the tensors suggest for each setting, the class's defaults included."""
    for key, value in values.items():
        place = (*above, key)
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            yield from _candidates(value, stored[key], trial, place)
        elif isinstance(value, bool):
            yield place, not value
        elif isinstance(value, int) and value >= 0 and not key.endswith(("_id", "_index")):
            for other in sorted(_other_sizes(key, value, trial) - {value}):
                yield place, other


def _other_sizes(key: str, size: int, trial: Trial) -> set[int]:
    if not trial.misshapen:
        if not _COUNTS_LAYERS.search(key):
            return set()
        lacking = [int(n) for name in trial.missing for n in _LAYER_NUMBER.findall(name)[:1]]
        surplus = [int(n) for name in trial.surplus_layers for n in _LAYER_NUMBER.findall(name)[:1]]
        return {min(lacking, default=size), max(surplus, default=size - 1) + 1}
    sizes = set()
    for saved_shape, wanted_shape in trial.misshapen.values():
        for saved, wanted in zip(saved_shape, wanted_shape, strict=False):
            if saved == wanted or not (saved and wanted and size):
                continue
            if wanted % size == 0 and size * saved % wanted == 0:  # It is a factor of the length,
                sizes.add(size * saved // wanted)
            if 0 <= wanted - size <= 2:  # or the length with a few rows more.
                sizes.add(size + saved - wanted)
    return {each for each in sizes if each > 0}


def _with_setting(stored: dict[str, Any], place: Place, value: Any) -> dict[str, Any]:
    changed = parent = copy.deepcopy(stored)
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    return changed
