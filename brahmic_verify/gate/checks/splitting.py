"""Diagnostics on where text is cut: vowel signs, numbers, the pattern's dialect and offsets."""

from collections.abc import Sequence
from dataclasses import dataclass

import regex

from brahmic_verify.errors import first_line
from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.normalizer import placed
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.findings import Edit, Findings, Measured, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.text.languages import INDIC, language_name
from brahmic_verify.tokenizer import TokenizerModel

_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")
_MARK = regex.compile(r"\p{M}")


def words_stay_whole_at_vowel_signs(exam: Exam) -> Findings:
    """The pre-tokenizer does not cut a word at its combining marks."""
    model, passages = exam.model, probes("sentences")
    costs = {language_name(code): vowel_sign_cost(model, passages[code]) for code in INDIC}
    if cut := {name: cost for name, cost in costs.items() if cost}:
        floors = ", ".join(f"{name} {cost.pieces_per_word:.1f}" for name, cost in cut.items())
        word = next(iter(cut.values())).example
        yield note(
            "pre-tokenizer:vowel-signs",
            f"Indic words are cut at vowel signs, so tokens per word are at least: {floors}",
            example=f"{show(word)} is {show_tokens(exam.intended.split(word))}",
            remedy=r"in a new tokenizer, match [\p{L}\p{M}] where the pattern has \p{L}",
        )


def pattern_reads_the_same_in_other_engines(exam: Exam) -> Findings:
    """Oniguruma, in `tokenizers`, splits as tiktoken's and Python's engines would."""
    model = exam.model
    is_oniguruma = model.library == "tokenizers" and model.patterns and not model.load_error
    exam.require(is_oniguruma, "its pre-tokenizer has no pattern that `tokenizers` reads")
    for pattern in model.patterns:
        if found := engine_disagreement(pattern, all_probes()):
            yield note(
                "pre-tokenizer:dialect",
                "other regex engines, such as tiktoken's, read its pattern differently",
                example=found,
                remedy="avoid `{m,n}+` and other syntax that is one engine's own",
            )


def numbers_split_by_one_rule(exam: Exam) -> Findings:
    """Numbers of one length are cut at the same places."""
    model, shapes = exam.model, dict[tuple[int, ...], list[bytes]]()
    for ids in model.encode_batch(list(map(str, range(1000, 10_000, 7)))):
        if model.unknown_id not in ids:
            pieces = [piece.strip() for piece in model.spell(ids) if piece.strip()]
            shapes.setdefault(tuple(map(len, pieces)), pieces)
    yield Measured(" or ".join("+".join(map(str, shape)) for shape in sorted(shapes)[:4]))
    if len(shapes) > 1:
        first, second = (show(b"|".join(pieces)) for pieces in list(shapes.values())[:2])
        yield note(
            "pre-tokenizer:digits",
            f"four-digit numbers are cut in {len(shapes)} ways",
            example=f"{first} and {second}",
            remedy="in a new tokenizer, split digits in the pre-tokenizer",
        )


def offsets_cover_their_text(exam: Exam) -> Findings:
    """Each letter lies within the offsets of some token."""
    model, intended = exam.model, exam.intended
    exam.require(
        model.library == "tokenizers", f"`{model.library}` has no post-processor to move them"
    )
    words = [text.strip() for text in intended.learned if text.strip().isalpha()]
    words = words[:: max(1, len(words) // 100)]
    texts = [*(f"{word} {word}" for word in ["a", *words]), *probes("sentences").values()]
    encodings = model.encode_batch(texts)
    for text, ids, spans in zip(texts, encodings, model.offsets_batch(texts), strict=True):
        spelled = b"".join(model.spell(ids)).decode(errors="replace")
        if "".join(spelled.lower().split()) != "".join(text.lower().split()):
            continue  # What the tokens do not spell, their offsets need not cover.
        covered = {at for start, end in spans for at in range(start, end)}
        if left := [at for at, c in enumerate(text) if at not in covered and not c.isspace()]:
            edits = [
                Edit(exam.file, (*place, "add_prefix_space"), True)
                for place, step in placed(model.settings.get("post_processor"), ("post_processor",))
                if step.get("trim_offsets") and step.get("add_prefix_space") is False
            ]
            yield fault(
                "post-processor:offsets",
                "the offsets leave out letters, so labels and highlights miss them",
                example=f"in {show(text)}, no offset covers {show(text[left[0]])} at {left[0]}, "
                f"and the first token has {spans[0]}",
                remedy="" if edits else "turn `trim_offsets` off in the post-processor",
                edits=edits,
            )
            return


@dataclass(frozen=True)
class VowelSignCost:
    pieces_per_word: float  # A floor on fertility that no vocabulary can get under.
    example: str


def vowel_sign_cost(model: TokenizerModel, text: str) -> VowelSignCost | None:
    """None unless the pre-tokenizer cuts some word that has a combining mark."""
    pieces = {word: len(model.pre_tokenize(word)) for word in set(_WORD.findall(text))}
    cut = sorted(word for word, count in pieces.items() if count > 1 and _MARK.search(word))
    if not cut:
        return None
    words = _WORD.findall(text)
    return VowelSignCost(sum(map(pieces.__getitem__, words)) / len(words), min(cut, key=len))


def engine_disagreement(pattern: str, texts: Sequence[str]) -> str | None:
    """Where Oniguruma, in `tokenizers`, reads a pattern otherwise than tiktoken's engine does."""
    from tokenizers import Regex, pre_tokenizers

    splitter = pre_tokenizers.Split(Regex(pattern), "removed", invert=True)
    try:
        portable = regex.compile(pattern)  # tiktoken treats the two as equivalent.
    except regex.error as error:
        return f"only Oniguruma accepts it ({first_line(error)})"

    def readings(text: str) -> tuple[list[str], list[str]]:
        theirs = [match[0] for match in portable.finditer(text) if match[0]]
        return [piece for piece, _ in splitter.pre_tokenize_str(text)], theirs

    def differs(text: str) -> bool:
        ours, theirs = readings(text)
        return ours != theirs

    text = next(filter(differs, texts), None)
    if text is None:
        return None
    ours, theirs = readings(text := shrink(text, differs))
    return f"{show(text)} is {show_tokens(ours)} here and {show_tokens(theirs)} in other engines"
