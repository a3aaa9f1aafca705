"""Which stage loses a text that does not come back, once the tokenizer's traits are allowed for."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from brahmic_verify.gate.normalizer import describe
from brahmic_verify.gate.traits import IntendedBehaviour, Judged
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.roundtrip import Change, changes, shrink
from brahmic_verify.runs.findings import Edit, Finding, fault
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json, stage_of

_SHRINKING_TRIALS = 400


def losses(intended: IntendedBehaviour, texts: Sequence[str]) -> list[Finding]:
    """One fault for each cause of loss in these texts, with the shortest example found."""
    first: dict[str, tuple[Finding, str]] = {}
    for change in changes(intended.model, texts):
        for found in causes(intended, change):
            first.setdefault(found.cause, (found, change.text))
    return [_with_example(intended, found, text) for found, text in first.values()]


def _with_example(intended: IntendedBehaviour, found: Finding, text: str) -> Finding:
    def showing(text: str) -> list[Change]:
        changed = changes(intended.model, [text])
        return [c for c in changed if any(f.cause == found.cause for f in causes(intended, c))]

    # With dropout or another random step, the short text may come back whole the next time.
    shown = showing(shrink(text, lambda shorter: bool(showing(shorter)), trials=_SHRINKING_TRIALS))
    return replace(found, example=str(shown[0]) if shown else show(text))


def causes(intended: IntendedBehaviour, change: Change) -> Iterator[Finding]:
    """Compare each stage's output with its input, so that no cause hides behind an earlier one."""
    if change.error:
        remedy = "give the model an unknown token, or the byte tokens that it lacks"
        yield fault("model:raises", "encoding raises an error", example="", remedy=remedy)
        return
    text = change.text
    for judged in intended.normalizer:
        if judged.objection and intended.alters(judged.step, text):
            yield of_step(judged, "")
        text = judged.step.run(text)
    if _comes_back(intended, text, change.returned):
        return
    model = intended.model
    split = "".join(intended.split(change.text))
    if not intended.agree(text, split):
        yield _of_the_pre_tokenizer(intended, change.text, text)
    ids = model.encode(change.text)
    spelled = b"".join(model.spell(ids)).decode(errors="replace")
    if not _comes_back(
        intended, _as_spelled(model, split), _as_spelled(model, spelled), spelled=True
    ):
        yield of_the_model(model)
    elif model.unknown_id not in ids and not intended.agree(
        _as_spelled(model, spelled), _as_spelled(model, change.returned)
    ):
        yield _of_decoding(intended, ids)


def _of_decoding(intended: IntendedBehaviour, ids: list[int]) -> Finding:
    """Blame the added tokens if the decoder gives the rest back."""
    model, added = intended.model, set(intended.model.added_ids.values())
    rest = [id_ for id_ in ids if id_ not in added]
    spelled = b"".join(model.spell(rest)).decode(errors="replace")
    if rest != ids and intended.agree(spelled, model.decode(rest)):
        return of_added_tokens("an added token", "")
    return of_the_decoder(model)


def of_added_tokens(which: str, example: str) -> Finding:
    remedy = "add such words to the vocabulary with merges, not as added tokens"
    return fault(
        "added-tokens:mangled", f"the decoder mangles {which}", example=example, remedy=remedy
    )


def _as_spelled(model: TokenizerModel, text: str) -> str:
    """Tokens that mark where words start or end spell no space."""
    marks_words = {"continuing_subword_prefix", "end_of_word_suffix"} & {
        key for key, value in model.settings["model"].items() if value
    }
    return "".join(text.split()) if marks_words else text


def _comes_back(
    intended: IntendedBehaviour, text: str, found: str, *, spelled: bool = False
) -> bool:
    """Whether `found` is the text, with an unknown token wherever it has one by design."""
    if intended.agree(text, found):
        return True
    model = intended.model
    if not intended.has_unknown or model.unknown_id is None:
        return False
    ids = [model.unknown_id]
    unknown = model.spell(ids)[0].decode() if spelled else model.decode(ids)
    whole, gap, known = ("".join(intended.folded(each).split()) for each in (text, unknown, found))
    if not gap or gap not in known:
        return False
    # What is known must be in the text, in order. A gap may change the canonical order of marks.
    left = iter(whole)
    return all(c in left for c in known.replace(gap, "") if not unicodedata.combining(c))


def of_step(judged: Judged, example: str) -> Finding:
    step = judged.step
    return fault(
        step.cause,
        f"{step.name} changes what the text says, and {judged.objection}",
        example=example,
        remedy="" if step.off else "train the tokenizer again without it",
        edits=step.off,
    )


def _of_the_pre_tokenizer(intended: IntendedBehaviour, text: str, normalized: str) -> Finding:
    model, steps = intended.model, intended.model.steps("pre_tokenizer")

    def loses(some_steps: list[Json]) -> bool:
        pieces = stage_of("pre_tokenizer", some_steps).pre_tokenize_str(model.normalize(text))
        joined = "".join(piece for piece, _ in pieces)
        respelled = any(step.get("type") == "ByteLevel" for step in some_steps)
        return not intended.agree(normalized, intended.plain(joined) if respelled else joined)

    guilty = next((step for n, step in enumerate(steps, 1) if loses(steps[:n])), {"type": "only"})
    name, cause = describe("pre-tokenizer", guilty)
    remedy = 'split without removing anything: use a Split step whose `behavior` is "Isolated"'
    return fault(cause, f"text is lost in {name}", example="", remedy=remedy)


def of_the_model(model: TokenizerModel) -> Finding:
    if needed := tables.needed_bytes(model):
        return tables.of_missing_bytes(model, needed)
    return fault(
        "model:drops-characters",
        f"text is lost in the {model.kind} model, which has no token for some characters",
        example="",
        remedy="give it an `unk_token`, or turn on `byte_fallback` and add the 256 byte tokens",
    )


def of_the_decoder(model: TokenizerModel, example: str = "") -> Finding:
    steps = " and ".join(str(step.get("type")) for step in model.steps("decoder"))
    inverse = _inverse(model) if model.format == "tokenizer.json" else None
    return fault(
        f"decoder:{steps or 'none'}",
        f"text is lost in the decoder ({steps or 'there is none'})",
        example=example,
        remedy="" if inverse else "give it a decoder that undoes each step of the encoding",
        edits=[Edit(model.path.name, ("decoder",), inverse)] if inverse else (),
    )


def _inverse(model: TokenizerModel) -> Json | None:
    """The decoder that undoes how this vocabulary is spelled."""
    settings = model.settings["model"]
    if prefix := settings.get("continuing_subword_prefix"):
        return {"type": "WordPiece", "prefix": prefix, "cleanup": False}
    if model.byte_level:
        return {"type": "ByteLevel", "add_prefix_space": True, "trim_offsets": True}
    if suffix := settings.get("end_of_word_suffix"):
        return {"type": "BPEDecoder", "suffix": suffix}
    spaces = [{"type": "Replace", "pattern": {"String": "▁"}, "content": " "}]
    steps = [*spaces * (model.bytes_of("▁") == b" "), {"type": "ByteFallback"}, {"type": "Fuse"}]
    keeps_spaces = len(steps) == 3 or b" " in model.tokens.values()
    return {"type": "Sequence", "decoders": steps} if keeps_spaces else None
