"""Comparing what a GGUF file predicts in llama.cpp with what its source's weights do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brahmic_verify.gate.calls import trials
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.observe import llama_facts
from brahmic_verify.observe.outcomes import Trial
from brahmic_verify.runs.findings import Edit, Finding, fault
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.config import all_settings

# How far apart rounding may put the two, by the fewest bits that a weight has on average.
_ALLOWED_GAPS = {15: 0.1, 8: 0.2, 4: 0.6, 0: 0.9}
_NOISE = 0.005  # A smaller gap is not worth a search for its cause.


def other_predictions(
    context: RunContext, gguf: TokenizerModel, trial: Trial, source: CheckContext
) -> Iterator[Finding]:
    """Yield a fault if the two differ by more than quantisation, or by a setting of the file."""
    expected = trials.logits_of(context, source)
    if expected is None or trial.logits is None or len(expected) != len(trial.logits):
        return
    gap = _gap(expected, trial.logits)
    allowed = next(most for bits, most in _ALLOWED_GAPS.items() if trial.bits >= bits)
    found = fault(
        "gguf:predictions",
        f"{gguf.path.name} predicts otherwise in llama.cpp than its source's weights do",
        example=f"on the same IDs, the logits are {gap:.0%} apart",
        remedy="convert the model again from these weights, with a current convert_hf_to_gguf.py",
        offenders=[gguf.path.name],
        explained_by=["weights:not-finite", "gguf:ids"],
    )
    for key, value in _differing_settings(gguf, source) if gap > _NOISE else ():
        logits = trials.of_a_gguf(context, gguf, [(key, value)]).logits
        if logits is not None and _gap(expected, logits) < min(0.8 * gap, allowed):
            what = f"{found.what}, because of `{key}`"
            yield replace(found, what=what, remedy="", edits=[Edit(gguf.path.name, (key,), value)])
            return
    if gap > allowed:
        yield found


def _gap(expected: np.ndarray, found: np.ndarray) -> float:
    """Return the distance between two tables of logits, as a share of the first one's spread."""
    size = min(expected.shape[1], found.shape[1])
    expected, found = expected[:, :size], found[:, :size]
    usable = np.isfinite(expected).all(axis=0) & np.isfinite(found).all(axis=0)
    if not usable.any():
        return 0
    # Adding one number to every logit changes no prediction.
    expected, found = (
        x[:, usable] - x[:, usable].mean(1, keepdims=True) for x in (expected, found)
    )
    return float(np.linalg.norm(expected - found) / (np.linalg.norm(expected) + 1e-12))


def _differing_settings(gguf: TokenizerModel, source: CheckContext) -> list[tuple[str, float]]:
    """Return each setting that the file lacks or has otherwise, with its value in config.json."""
    from brahmic_verify.tokenizer.gguf_header import read_header  # Importing `gguf` takes a while.

    header = read_header(gguf.path).values
    config: dict[str, object] = {}
    for key, value in all_settings(settings.with_defaults(source)):
        config.setdefault(key, value)
    differing = []
    for name, key in llama_facts.SETTINGS_FROM_THE_CONFIG.items():
        name, value = f"{header.get('general.architecture')}.{name}", config.get(key)
        if isinstance(value, int | float) and not np.isclose(
            header.get(name, np.nan), value, atol=0
        ):
            differing.append((name, float(value)))
    return differing
