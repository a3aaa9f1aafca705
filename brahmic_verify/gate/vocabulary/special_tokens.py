"""Checks that special tokens are found where they are written, and nowhere else."""

from collections.abc import Iterable

import regex

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.losses import normalizer_fault
from brahmic_verify.gate.vocabulary.token_flags import loaded_id, require_added_tokens, set_flags
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import counted, show
from brahmic_verify.text.look_alikes import look_alikes

_PLAIN_TEXT = regex.compile(r"[\p{L}\p{M}\s]+|\d+|.")
_NEIGHBOURS = (("", ""), ("a", "b"), ("न\n", "\u200b"))
_FIM_PARTS = ("prefix", "middle", "suffix")


def special_tokens_are_not_plain_text(context: CheckContext) -> Findings:
    """Check that ordinary prose cannot spell a special token.

    Why it matters: `decode` drops special tokens by default, so the word vanishes from the output.

    Example: New words were added with `add_special_tokens`, and "Pune" is now missing from replies.

    Remedy: Set `special` to false on such tokens, or put each one's text in brackets.
    """
    tokens = require_added_tokens(context)
    plain = [token for token in tokens if token.special and _PLAIN_TEXT.fullmatch(token.content)]
    if plain:
        yield fault(
            "added-tokens:plain-special",
            f"ordinary text spells {counted(len(plain), 'special token')}, which `decode` drops "
            "by default",
            example=show(plain[0].content),
            remedy="set `special` to false on them, or put each literal in brackets",
            edits=set_flags(context, plain, special=False),
            offenders=[token.content for token in plain],
        )


def special_tokens_hold_at_boundaries(context: CheckContext) -> Findings:
    """Check that a special token is one ID, whatever text touches it.

    Why it matters: A token that is cut into pieces is plain text to the model. If it is EOS, the
    model never learns to stop.

    Example: With `normalized` set, `</s>` is found after a space, but not in `done</s>`.

    Remedy: Set `normalized` to false on the token, and see that no longer token hides it.
    """
    model = context.model
    trials = []
    for token in require_added_tokens(context):
        for before, after in _NEIGHBOURS:
            # `single_word` says that it is not meant to be found inside a word.
            if token.special and not (token.single_word and before):
                trials.append((token, f"{before}{token.content}{after}"))
    encodings = model.encode_batch([text for _, text in trials])
    split: dict[str, str] = {}  # The first text in which each token is cut.
    for (token, text), ids in zip(trials, encodings, strict=True):
        id_ = loaded_id(context, token)
        times = ids.count(id_)
        # The text beside the unknown token may be unknown too.
        if times == 0 or (times > 1 and id_ != model.unknown_id):
            split.setdefault(token.content, text)
    if split:
        normalized = [token for token in model.added if token.normalized and token.content in split]
        yield fault(
            "added-tokens:not-matched",
            "a special token is cut into pieces when it stands next to some text",
            example=show(next(iter(split.values()))),
            remedy="set `normalized` to false on it, and see that no other literal hides it",
            edits=set_flags(context, normalized, normalized=False),
            offenders=list(split),
        )


def look_alikes_are_plain_text(context: CheckContext) -> Findings:
    """Check that text which only resembles a special token does not become one.

    If the cause is a normalizer that the vocabulary was trained with, it is a note.

    Why it matters: An application escapes the exact text of special tokens in what its users type.
    A look-alike gets past that, and can then end a turn or start a new one.

    Example: NFKC turns the full-width form of `<|im_end|>` into the real token.

    Remedy: Remove whatever spells the token from the vocabulary, or normalize untrusted text before
    you escape it.
    """
    model = context.model
    special = [token for token in require_added_tokens(context) if token.special]
    literals = [token.content for token in special if len(token.content) > 2]
    variants = [text for literal in literals for text in look_alikes(literal).values()]
    texts = _without_any_of(literals, variants)
    special_ids = {token.id for token in special} - {model.unknown_id}
    matched = []
    for text, ids in zip(texts, model.encode_batch(texts), strict=True):
        if special_ids.intersection(ids):
            matched.append(text)
    intended = context.intended
    for text in matched:
        altering = [judged for judged in intended.normalizer if intended.alters(judged.step, text)]
        unintended = [judged for judged in altering if judged.objection]
        if unintended:
            example = f"the look-alike {show(text)} yields a control token"
            yield normalizer_fault(unintended[0], example)
            return
        if not altering:
            yield fault(
                "added-tokens:look-alike",
                "text that only looks like a special token is encoded as one",
                example=show(text),
                remedy="remove from the vocabulary whatever spells the literal",
            )
            return
    if matched:
        yield note(
            "added-tokens:normalized-look-alike",
            "text that normalizes to a control token's literal becomes that token",
            example=show(matched[0]),
            remedy="normalize untrusted text before you escape control tokens in it",
        )


def _without_any_of(literals: Iterable[str], texts: Iterable[str]) -> list[str]:
    """Return the texts that hold none of the literals.

    Each stretch of a text is looked up in a set, since a search for each of 30,000 literals in
    each of their look-alikes takes minutes.
    """
    known = set(literals)
    lengths = {len(literal) for literal in known}
    starts = {literal[0] for literal in known}

    def holds_one(text: str) -> bool:
        for at, character in enumerate(text):
            if character in starts and any(text[at : at + n] in known for n in lengths):
                return True
        return False

    return [text for text in texts if not holds_one(text)]


def fim_tokens_come_together(context: CheckContext) -> Findings:
    """Check that fill-in-the-middle has its prefix, middle and suffix tokens.

    Why it matters: A code editor sends all three. One that is no token reaches the model as text.

    Example: The vocabulary has `<|fim_prefix|>` and `<|fim_suffix|>`, but not `<|fim_middle|>`.

    Remedy: Add the missing one as a special token.
    """
    literals = set(context.model.added_ids)
    needed: set[str] = set()
    for literal in literals:
        for part in _FIM_PARTS:
            if f"fim_{part}" in literal:
                needed.update(literal.replace(part, other) for other in _FIM_PARTS)
    context.require(needed, "it has no fill-in-the-middle tokens")
    absent = sorted(needed - literals)
    if absent:
        yield fault(
            "added-tokens:fim",
            "a fill-in-the-middle token is missing, so it is encoded as text",
            example=show(absent[0]),
            remedy="add it as a special token",
            offenders=absent,
        )
