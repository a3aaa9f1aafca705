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


def normalizer_steps(model: TokenizerModel) -> list[Step]:
    """Return the steps of a tokenizer's normalizer, in the order in which they run."""
    if model.library == "sentencepiece":
        rule = model.proto.normalizer_spec.name  # type: ignore[attr-defined]
        name = f"SentencePiece's normalization rule {show(rule)}"
        return [Step(name, f"normalizer:{rule}", model.normalize, {"type": "SentencePiece"})]
    steps: list[Step] = []
    for place, settings in steps_with_places(model, "normalizer"):
        if settings.get("type") == "ByteLevel":
            continue  # That only respells the text.
        if settings.get("type") == "BertNormalizer":
            steps += _bert_steps(model, place, settings)
            continue
        off = []
        if model.format == "tokenizer.json":
            # A step of a sequence is taken out of its list. A lone one is set to null.
            off.append(Edit(model.path.name, place, remove=len(place) > 1))
        name, cause = describe_step("normalizer", settings)
        steps.append(Step(name, cause, _runner(settings), settings, tuple(off)))
    return steps


def steps_with_places(model: TokenizerModel, stage: str) -> Iterator[tuple[Place, Json]]:
    """Yield each step of a stage, such as "pre_tokenizer", after its place in tokenizer.json."""
    return _steps_under(model.settings.get(stage), (stage,))


def _steps_under(node: Any, place: Place) -> Iterator[tuple[Place, Json]]:
    if not isinstance(node, dict):
        return
    if node.get("type") != "Sequence":
        yield place, node
        return
    for key, children in node.items():
        if isinstance(children, list):
            for index, child in enumerate(children):
                yield from _steps_under(child, (*place, key, index))


def describe_step(stage: str, settings: Json) -> tuple[str, str]:
    """Return a step's name for a reader, and its key as a cause."""
    kind, pattern = settings.get("type"), settings.get("pattern")
    if not isinstance(pattern, dict):
        return f"the {stage}'s {kind} step", f"{stage}:{kind}"
    written = str(next(iter(pattern.values()), ""))
    name = f"the {stage}'s {kind} step with the pattern {show(written)}"
    # A stage may have several steps of one kind, and a hash tells them apart.
    return name, f"{stage}:{kind}:{digest_of(settings)[:8]}"


def _runner(settings: Json) -> Callable[[str], str]:
    """Return the library's own function for one step."""
    run: Callable[[str], str] = stage_of("normalizer", [settings]).normalize_str
    return run


def _bert_steps(model: TokenizerModel, place: Place, settings: Json) -> Iterator[Step]:
    """Yield a step for each of BertNormalizer's settings that is on."""
    chosen = dict(settings)
    if chosen.get("strip_accents") is None:  # The library then follows `lowercase`.
        chosen["strip_accents"] = chosen.get("lowercase")
    for key, config_key in _BERT_SETTINGS.items():
        if not chosen.get(key):
            continue
        alone = {"type": "BertNormalizer", **dict.fromkeys(_BERT_SETTINGS, False), key: True}
        off = []
        if model.format == "tokenizer.json":
            off.append(Edit(model.path.name, (*place, key), False))
        if config_key and model.config is not None:  # `AutoTokenizer` would turn it on again.
            off.append(Edit("tokenizer_config.json", (config_key,), False))
        name = f"the normalizer's `{key}` setting"
        yield Step(name, f"normalizer:BertNormalizer.{key}", _runner(alone), alone, tuple(off))
