"""Which stage loses a text that does not come back, once the tokenizer's design is allowed for."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from brahmic_verify.files import digest_of
from brahmic_verify.gate.text.normalizer import describe_step
from brahmic_verify.gate.text.traits import IntendedBehaviour, JudgedStep
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.roundtrip import Change, changes, shrink
from brahmic_verify.probes import probes
from brahmic_verify.runs.findings import Edit, Finding, fault
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.text.display import show, some
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json, stage_of

_SHRINKING_TRIALS = 400
_BYTE_NAMES = {0x20: "spaces", 0x0A: "line breaks", 0x09: "tabs"}


def losses(intended: IntendedBehaviour, texts: Sequence[str]) -> list[Finding]:
    """Return one fault for each cause of loss in these texts, with the shortest example found."""
    first: dict[str, tuple[Finding, str]] = {}
    for change in changes(intended.model, texts):
        for found in faults_behind(intended, change):
            first.setdefault(found.cause, (found, change.text))
    return [_with_a_short_example(intended, found, text) for found, text in first.values()]


def _with_a_short_example(intended: IntendedBehaviour, found: Finding, text: str) -> Finding:
    def change_with_this_cause(text: str) -> Change | None:
        for change in changes(intended.model, [text]):
            if any(each.cause == found.cause for each in faults_behind(intended, change)):
                return change
        return None

    def shows_it(text: str) -> bool:
        return change_with_this_cause(text) is not None

    change = change_with_this_cause(shrink(text, shows_it, trials=_SHRINKING_TRIALS))
    # With dropout or another random step, the short text may come back whole the next time.
    return replace(found, example=str(change) if change else show(text))


def faults_behind(intended: IntendedBehaviour, change: Change) -> Iterator[Finding]:
    """Yield a fault, with no example yet, for each stage that loses some of this text.

    Each stage's output is compared with its own input, so no cause hides behind an earlier one.
    """
    if change.error:
        remedy = "give the model an unknown token, or the byte tokens that it lacks"
        yield fault(
            "model:raises", "encoding raises an error", example="", remedy=remedy, crashes=True
        )
        return
    model = intended.model

    normalized = change.text
    for judged in intended.normalizer:
        if judged.objection and intended.alters(judged.step, normalized):
            yield normalizer_fault(judged, "")
        normalized = judged.step.run(normalized)
    if _comes_back(intended, normalized, change.returned):
        return

    pre_tokenized = "".join(intended.split(change.text))
    if not intended.agree(normalized, pre_tokenized):
        yield _pre_tokenizer_fault(intended, change.text, normalized)

    ids = model.encode(change.text)
    spelled = _as_spelled(model, b"".join(model.spell(ids)).decode(errors="replace"))
    if not _comes_back(intended, _as_spelled(model, pre_tokenized), spelled, is_spelled=True):
        # Each part between added tokens may gain a space. The check of those tokens reports that.
        has_added_tokens = not set(ids).isdisjoint(model.added_ids.values())
        if _has_an_added_token_that_loads_as_other_bytes(model, change.text):
            yield added_tokens_fault("an added token", "")
        elif not (has_added_tokens and _only_gains_spaces(intended, pre_tokenized, spelled)):
            yield _model_fault(model)
        return

    decoded = _as_spelled(model, change.returned)
    if model.unknown_id not in ids and not intended.agree(spelled, decoded):
        yield _decoding_fault(intended, ids)


def _has_an_added_token_that_loads_as_other_bytes(model: TokenizerModel, text: str) -> bool:
    """Return whether the text has one such as "é", which is also how the byte E9 is spelled.

    The library gives an added token the ID of the vocabulary's entry with the same spelling.
    """
    for literal in model.added_ids:
        entry = model.vocab.get(literal)
        if entry is not None and literal in text and model.spell([entry]) != [literal.encode()]:
            return True
    return False


def _only_gains_spaces(intended: IntendedBehaviour, text: str, spelled: str) -> bool:
    gains = spelled.count(" ") > text.count(" ")
    return gains and intended.agree(text.replace(" ", ""), spelled.replace(" ", ""))


def _as_spelled(model: TokenizerModel, text: str) -> str:
    """Return the text as the model's tokens would spell it."""
    settings = model.settings["model"]
    if settings.get("continuing_subword_prefix") or settings.get("end_of_word_suffix"):
        return "".join(text.split())  # Tokens that mark where words start or end spell no space.
    return text


def _comes_back(
    intended: IntendedBehaviour, text: str, found: str, *, is_spelled: bool = False
) -> bool:
    """Return whether `found` is the text, with an unknown token wherever it has one by design.

    `found` is what decoding gave, or with `is_spelled` the tokens' own text.
    """
    if intended.agree(text, found):
        return True
    model = intended.model
    if not intended.has_unknown or model.unknown_id is None:
        return False
    if is_spelled:
        unknown = model.spell([model.unknown_id])[0].decode()
    else:
        unknown = model.decode([model.unknown_id])

    def comparable(each: str) -> str:
        return "".join(intended.folded(each).split())

    gap, returned = comparable(unknown), comparable(found)
    if not gap or gap not in returned:
        return False
    # What is known must be in the text, in order. A gap may change the canonical order of marks.
    known = [c for c in returned.replace(gap, "") if not unicodedata.combining(c)]
    remaining = iter(comparable(text))
    return all(character in remaining for character in known)  # `in` consumes the iterator.


def normalizer_fault(judged: JudgedStep, example: str) -> Finding:
    """Return the fault of a normalizer's step that the vocabulary was not trained with."""
    step = judged.step
    return fault(
        step.cause,
        f"{step.name} changes what the text says, and {judged.objection}",
        example=example,
        remedy="" if step.off else "train the tokenizer again without it",
        edits=step.off,
    )


def _pre_tokenizer_fault(intended: IntendedBehaviour, text: str, normalized: str) -> Finding:
    """Return a fault that names the first step of the pre-tokenizer to lose some of the text."""
    model = intended.model

    def loses(steps: list[Json]) -> bool:
        pieces = stage_of("pre_tokenizer", steps).pre_tokenize_str(model.normalize(text))
        joined = "".join(piece for piece, _ in pieces)
        if any(step.get("type") == "ByteLevel" for step in steps):
            joined = intended.plain(joined)
        return not intended.agree(normalized, joined)

    steps = model.steps("pre_tokenizer")
    guilty: Json = {"type": "only"}
    for count, step in enumerate(steps, 1):
        if loses(steps[:count]):
            guilty = step
            break
    name, cause = describe_step("pre-tokenizer", guilty)
    remedy = 'split without removing anything: use a Split step whose `behavior` is "Isolated"'
    return fault(cause, f"text is lost in {name}", example="", remedy=remedy)


def _model_fault(model: TokenizerModel) -> Finding:
    needed = tables.needed_bytes(model)
    if needed:
        return missing_bytes_fault(model, needed)
    return fault(
        "model:drops-characters",
        f"text is lost in the {model.kind} model, which has no token for some characters",
        example="",
        remedy="give it an `unk_token`, or turn on `byte_fallback` and add the 256 byte tokens",
    )


def missing_bytes_fault(model: TokenizerModel, needed: list[int]) -> Finding:
    """Return the fault of a vocabulary that has no token for these bytes of UTF-8."""
    fate = "dropped" if model.unknown_id is None else "replaced by the unknown token"
    by_use = _commonest_first(needed)
    first = by_use[0]
    what = f"the bytes {some(f'{byte:02X}' for byte in by_use)} have no token, and are {fate}"
    example = show(tables.text_with_byte(first))
    if first in _BYTE_NAMES:
        what, example = f"{_BYTE_NAMES[first]} are lost: {what}", show(f"a{chr(first)}b")
    spelled = to_surface(bytes([first])) if model.byte_level else f"<0x{first:02X}>"
    remedy = (
        f"put each into `model.vocab` with a new ID ({first:02X} is spelled {show(spelled)} "
        "there), which `add_tokens` does not do, and resize the model"
    )
    if chr(first) not in " \n":  # Hardly any text does without these.
        remedy += (
            "; or, if your text never has them, add --accept FILE "
            "--accept-only health/every-byte-has-a-token"
        )
    return fault(
        f"model:missing-bytes:{digest_of(needed)[:8]}",
        what,
        example=example,
        remedy=remedy,
    )


def _commonest_first(needed: list[int]) -> list[int]:
    """Return the bytes in the order of their use in our code and sentences."""
    uses = Counter("".join([*probes("code").values(), *probes("sentences").values()]).encode())

    def rank(byte: int) -> tuple[bool, bool, int]:
        # Text in every language has spaces, line breaks and some ASCII.
        return chr(byte) not in " \n", not (byte < 0x80 and uses[byte]), -uses[byte]

    return sorted(needed, key=rank)


def _decoding_fault(intended: IntendedBehaviour, ids: list[int]) -> Finding:
    """Return a fault of the added tokens if the decoder gives the rest back, or else its own."""
    model = intended.model
    added_ids = set(model.added_ids.values())
    rest = [id_ for id_ in ids if id_ not in added_ids]
    spelled = b"".join(model.spell(rest)).decode(errors="replace")
    if rest != ids and intended.agree(spelled, model.decode(rest)):
        return added_tokens_fault("an added token", "")
    return decoder_fault(model)


def added_tokens_fault(which: str, example: str, offenders: Sequence[str] = ()) -> Finding:
    """Return the fault of added tokens that the decoder does not give back."""
    return fault(
        "added-tokens:mangled",
        f"the decoder mangles {which}",
        example=example,
        remedy="add such words to the vocabulary with merges, not as added tokens",
        offenders=offenders,
    )


def decoder_fault(model: TokenizerModel, example: str = "") -> Finding:
    """Return the fault of a decoder that does not undo the encoding, with one that would."""
    steps = " and ".join(str(step.get("type")) for step in model.steps("decoder"))
    edits = []
    if model.format == "tokenizer.json":
        fitting = _fitting_decoder(model)
        if fitting:
            edits.append(Edit(model.path.name, ("decoder",), fitting))
    return fault(
        f"decoder:{steps or 'none'}",
        f"text is lost in the decoder ({steps or 'there is none'})",
        example=example,
        remedy="" if edits else "give it a decoder that undoes each step of the encoding",
        edits=edits,
    )


def _fitting_decoder(model: TokenizerModel) -> Json | None:
    """Return the decoder that undoes how this vocabulary is spelled, if there is one."""
    prefix = model.settings["model"].get("continuing_subword_prefix")
    suffix = model.settings["model"].get("end_of_word_suffix")
    if prefix:
        return {"type": "WordPiece", "prefix": prefix, "cleanup": False}
    if model.byte_level:
        return {"type": "ByteLevel", "add_prefix_space": True, "trim_offsets": True}
    if suffix:
        return {"type": "BPEDecoder", "suffix": suffix}
    steps: list[Json] = [{"type": "ByteFallback"}, {"type": "Fuse"}]
    if model.bytes_of("▁") == b" ":
        steps.insert(0, {"type": "Replace", "pattern": {"String": "▁"}, "content": " "})
    elif b" " not in model.tokens.values():
        return None  # No token holds a space, so no decoder can bring it back.
    return {"type": "Sequence", "decoders": steps}
