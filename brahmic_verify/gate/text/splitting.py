"""Checks on where text is cut: vowel signs, numbers, the pattern's dialect and offsets."""

from collections.abc import Sequence

import regex

from brahmic_verify.errors import first_line
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.normalizer import steps_with_places
from brahmic_verify.gate.text.vowel_signs import vowel_sign_cost
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.findings import Edit, Findings, Measured, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.text.languages import INDIC, language_name


def words_stay_whole_at_vowel_signs(context: CheckContext) -> Findings:
    r"""Check that the pre-tokenizer does not cut a word at its combining marks. It leaves a note.

    Why it matters: Most vowels of Indian scripts are marks, and not letters. No merge can cross a
    cut, so these languages stay expensive however many tokens they get.

    Example: A pattern that matches `\p{L}+` cuts "भारत" into "भ" and "ारत".

    Remedy: In a new tokenizer, match `[\p{L}\p{M}]` where the pattern has `\p{L}`.
    """
    context.require(not context.model.spells_speech, "a speech model writes letter by letter")
    costs = {}
    for code in INDIC:
        cost = vowel_sign_cost(context.model, probes("sentences")[code])
        if cost:
            costs[language_name(code)] = cost
    if not costs:
        return
    floors = ", ".join(f"{name} {cost.pieces_per_word:.1f}" for name, cost in costs.items())
    word = next(iter(costs.values())).example
    yield note(
        "pre-tokenizer:vowel-signs",
        f"Indic words are cut at vowel signs, so tokens per word are at least: {floors}",
        example=f"{show(word)} is {show_tokens(context.intended.split(word))}",
        remedy=r"in a new tokenizer, match [\p{L}\p{M}] where the pattern has \p{L}",
    )


def pattern_is_portable(context: CheckContext) -> Findings:
    r"""Check that other regex engines split text as `tokenizers` does. It leaves a note.

    Python's `regex` module stands for the other engines, such as tiktoken's.

    Why it matters: A server that has another engine gives the model other IDs than training did.

    Example: Oniguruma, in `tokenizers`, reads `\p{N}{1,3}+` as a repeat, and keeps "12345" whole.
    tiktoken reads it as possessive, and cuts "123" from "45".

    Remedy: Avoid `{m,n}+`, and other syntax that is one engine's own.
    """
    model = context.model
    is_oniguruma = model.library == "tokenizers" and model.patterns and not model.load_error
    context.require(is_oniguruma, "its pre-tokenizer has no pattern that `tokenizers` reads")
    for pattern in model.patterns:
        disagreement = engine_disagreement(pattern, all_probes())
        if disagreement:
            yield note(
                "pre-tokenizer:dialect",
                "other regex engines, such as tiktoken's, read its pattern differently",
                example=disagreement,
                remedy="avoid `{m,n}+` and other syntax that is one engine's own",
            )


def engine_disagreement(pattern: str, texts: Sequence[str]) -> str | None:
    """Return an example of where Oniguruma reads a pattern otherwise than `regex`, or None."""
    from tokenizers import Regex, pre_tokenizers

    splitter = pre_tokenizers.Split(Regex(pattern), "removed", invert=True)
    try:
        portable = regex.compile(pattern)  # tiktoken treats the two as equivalent.
    except regex.error as error:
        return f"only Oniguruma accepts it ({first_line(error)})"

    def ours(text: str) -> list[str]:
        return [piece for piece, _ in splitter.pre_tokenize_str(text)]

    def theirs(text: str) -> list[str]:
        return [match[0] for match in portable.finditer(text) if match[0]]

    def differs(text: str) -> bool:
        return ours(text) != theirs(text)

    for text in filter(differs, texts):
        short = shrink(text, differs)
        here, there = show_tokens(ours(short)), show_tokens(theirs(short))
        return f"{show(short)} is {here} here and {there} in other engines"
    return None


def numbers_split_by_one_rule(context: CheckContext) -> Findings:
    """Check that numbers of one length are cut at the same places. It leaves a note.

    Why it matters: Arithmetic is harder to learn when a digit's place changes from number to
    number.

    Example: "2019" is one token, "2031" is "20" and "31", and "2139" is "2" and "139".

    Remedy: In a new tokenizer, split digits in the pre-tokenizer.
    """
    model = context.model
    examples: dict[tuple[int, ...], list[bytes]] = {}  # By the lengths of the pieces.
    for ids in model.encode_batch([str(number) for number in range(1000, 10_000, 7)]):
        if model.unknown_id not in ids:
            pieces = [piece.strip() for piece in model.spell(ids) if piece.strip()]
            examples.setdefault(tuple(map(len, pieces)), pieces)
    yield Measured(" or ".join("+".join(map(str, lengths)) for lengths in sorted(examples)[:4]))
    if len(examples) > 1:
        first, second, *_ = examples.values()
        yield note(
            "pre-tokenizer:digits",
            f"four-digit numbers are cut in {len(examples)} ways",
            example=f"{show(b'|'.join(first))} and {show(b'|'.join(second))}",
            remedy="in a new tokenizer, split digits in the pre-tokenizer",
        )


def offsets_cover_their_text(context: CheckContext) -> Findings:
    """Check that each letter lies within the offsets of some token.

    Why it matters: Entity labels, answer spans and highlights are placed by offsets, and miss any
    letter that those leave out.

    Example: The pre-tokenizer adds a prefix space and the post-processor trims it again, so the
    first word's offsets start at its second letter.

    Remedy: Give the post-processor the same `add_prefix_space`, or turn `trim_offsets` off.
    """
    model = context.model
    has_offsets = model.library == "tokenizers"
    context.require(has_offsets, f"`{model.library}` has no post-processor to move them")
    words = ["a", *context.intended.some_words(100)]
    texts = [f"{word} {word}" for word in words] + list(probes("sentences").values())
    # The library moves the offsets that follow a byte which it drops, and another check has that.
    dropped = set(tables.needed_bytes(model))
    texts = [text for text in texts if dropped.isdisjoint(text.encode())]
    encodings = model.encode_batch(texts)
    for text, ids, spans in zip(texts, encodings, model.offsets_batch(texts), strict=True):
        spelled = b"".join(model.spell(ids)).decode(errors="replace")
        if "".join(spelled.lower().split()) != "".join(text.lower().split()):
            continue  # What the tokens do not spell, their offsets need not cover.
        covered = {at for start, end in spans for at in range(start, end)}
        missed = [
            at for at, letter in enumerate(text) if at not in covered and not letter.isspace()
        ]
        if missed:
            edits = _edits_to_trimming(context)
            yield fault(
                "post-processor:offsets",
                "the offsets leave out letters, so labels and highlights miss them",
                example=f"in {show(text)}, no offset covers {show(text[missed[0]])} "
                f"at {missed[0]}, and the first token has {spans[0]}",
                remedy="" if edits else "turn `trim_offsets` off in the post-processor",
                edits=edits,
            )
            return


def _edits_to_trimming(context: CheckContext) -> list[Edit]:
    """Return the edits that tell a post-processor about the prefix space, or stop its trimming."""
    edits = []
    for place, step in steps_with_places(context.model, "post_processor"):
        if step.get("trim_offsets") and step.get("add_prefix_space") is False:
            edits.append(Edit(context.file, (*place, "add_prefix_space"), True))
        elif step.get("trim_offsets"):
            edits.append(Edit(context.file, (*place, "trim_offsets"), False))
    return edits
