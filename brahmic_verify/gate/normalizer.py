"""A normalizer taken apart into steps, each of which can be run, named and turned off alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from brahmic_verify.files import digest_of
from brahmic_verify.runs.findings import Edit, Place
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json, stage_of

# In the order in which they run, each with its key in a tokenizer_config.json.
_BERT_SETTINGS = {
    "clean_text": None,
    "handle_chinese_chars": "tokenize_chinese_chars",
    "strip_accents": "strip_accents",
    "lowercase": "do_lower_case",
}


@dataclass(frozen=True)
class Step:
    name: str  # For a reader.
    cause: str
    run: Callable[[str], str]
    settings: Json = field(default_factory=dict)
    off: tuple[Edit, ...] = ()  # The edits that turn it off.


def steps_of(model: TokenizerModel) -> list[Step]:
    if model.library == "sentencepiece":
        rule = model.proto.normalizer_spec.name  # type: ignore[attr-defined]
        name = f"SentencePiece's normalization rule {show(rule)}"
        return [Step(name, f"normalizer:{rule}", model.normalize, {"type": "SentencePiece"})]
    steps: list[Step] = []
    for place, settings in placed(model.settings.get("normalizer"), ("normalizer",)):
        if settings.get("type") == "BertNormalizer":
            steps += _bert_steps(model, place, settings)
        elif settings.get("type") != "ByteLevel":  # That only respells the text.
            off = Edit(model.path.name, place, remove=len(place) > 1)
            name, cause = describe("normalizer", settings)
            editable = model.format == "tokenizer.json"
            steps.append(Step(name, cause, _runner(settings), settings, (off,) * editable))
    return steps


def placed(node: Any, place: Place) -> Iterator[tuple[Place, Json]]:
    """The steps of a stage, each with its place in the file."""
    if isinstance(node, dict) and node.get("type") != "Sequence":
        yield place, node
    elif isinstance(node, dict):
        for key, children in node.items():
            for index, child in enumerate(children if isinstance(children, list) else ()):
                yield from placed(child, (*place, key, index))


def describe(stage: str, settings: Json) -> tuple[str, str]:
    """A step's name for a reader, and its key as a cause."""
    kind, pattern = settings.get("type"), settings.get("pattern")
    if not isinstance(pattern, dict):
        return f"the {stage}'s {kind} step", f"{stage}:{kind}"
    written = str(next(iter(pattern.values()), ""))
    return (
        f"the {stage}'s {kind} step with the pattern {show(written)}",
        f"{stage}:{kind}:{digest_of(settings)[:8]}",
    )


def _runner(settings: Json) -> Callable[[str], str]:
    run: Callable[[str], str] = stage_of("normalizer", [settings]).normalize_str
    return run


def _bert_steps(model: TokenizerModel, place: Place, settings: Json) -> Iterator[Step]:
    chosen = dict(settings)
    if chosen.get("strip_accents") is None:
        chosen["strip_accents"] = chosen.get("lowercase")
    for key, config_key in _BERT_SETTINGS.items():
        if not chosen.get(key):
            continue
        alone = {"type": "BertNormalizer", **dict.fromkeys(_BERT_SETTINGS, False), key: True}
        off = [Edit(model.path.name, (*place, key), False)] * (model.format == "tokenizer.json")
        if config_key and model.config is not None:  # `AutoTokenizer` would turn it on again.
            off.append(Edit("tokenizer_config.json", (config_key,), False))
        name = f"the normalizer's `{key}` setting"
        yield Step(name, f"normalizer:BertNormalizer.{key}", _runner(alone), alone, tuple(off))
