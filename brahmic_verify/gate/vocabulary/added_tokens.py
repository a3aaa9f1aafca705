"""Checks on all added tokens, special or not."""

import regex

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.losses import added_tokens_fault
from brahmic_verify.gate.text.normalizer import steps_with_places
from brahmic_verify.gate.vocabulary.token_flags import (
    loaded_id,
    require_added_tokens,
    set_flags,
    texts_around,
)
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.runs.findings import Edit, Finding, Findings, Severity, fault, note
from brahmic_verify.text.display import counted, show
from brahmic_verify.tokenizer import AddedToken

_WORD = regex.compile(r"[\p{L}\p{M}\p{N} ]+")
# For each pre-tokenizer that can add a prefix space, the setting that confines it to the start.
_PREFIX_SETTINGS = {
    "ByteLevel": ("add_prefix_space", False),
    "Metaspace": ("prepend_scheme", "first"),
}


def added_tokens_keep_their_ids(context: CheckContext) -> Findings:
    """Check that the library gives each added token the ID that the file does.

    Why it matters: `tokenizers` numbers added tokens again as it loads them. If the file's IDs
    leave a gap, the model gets other IDs than its configs name.

    Example: The vocabulary ends at 31999 and EOS is saved as 32005, so it loads as 32000.

    Remedy: List the added tokens in `model.vocab` too. Number them again only if no model has
    been trained with these IDs.
    """
    tokens = require_added_tokens(context)
    moved = [token for token in tokens if loaded_id(context, token) != token.id]
    if not moved:
        return
    token = moved[0]
    id_ = loaded_id(context, token)
    is_listed_twice = context.model.vocab.get(token.content) == id_
    yield fault(
        "model:repeated-tokens" if is_listed_twice else "model:gaps",
        f"loading gives {counted(len(moved), 'added token')} another ID",
        example=f"{show(token.content)} is {token.id} in the file and loads as {id_}",
        remedy="list them in `model.vocab` too, with the IDs that the model was trained with",
        offenders=[each.content for each in moved],
    )


def added_tokens_decode(context: CheckContext) -> Findings:
    """Check that the decoder gives each added token back as it is written.

    Why it matters: A byte-level decoder reads an added token's letters as bytes, so some words
    come back garbled.

    Example: After `add_tokens(["mañana"])`, that word decodes with U+FFFD in place of the ñ.

    Remedy: Add such words to the vocabulary with merges, as `brahmic-verify extend` does.
    """
    model = context.model
    tokens = [token for token in require_added_tokens(context) if token.content]
    decoded = model.decode_batch([[loaded_id(context, token)] for token in tokens])
    mangled = []
    for token, text in zip(tokens, decoded, strict=True):
        if context.intended.agree(token.content, text):
            continue
        if token.normalized and context.intended.agree(model.normalize(token.content), text):
            continue
        mangled.append(Change(token.content, text))
    if mangled:
        shortest = min(mangled, key=lambda change: len(change.text))
        which = counted(len(mangled), "added token")
        yield added_tokens_fault(which, str(shortest), [change.text for change in mangled])


def added_tokens_leave_spaces(context: CheckContext) -> Findings:
    """Check that an added token does not swallow the whitespace beside it.

    Around a special token, such as a mask, that is a design, and gets a note.

    Why it matters: The spaces are gone from the IDs, so decoding joins the words on either side.

    Example: With `lstrip` set on the added word "भारत", "a भारत" comes back as "aभारत".

    Remedy: Set `lstrip` and `rstrip` to false on such tokens.
    """
    stripping = [token for token in require_added_tokens(context) if token.lstrip or token.rstrip]
    if not stripping or "whitespace" in context.intended.traits:
        return
    context.require(not context.model.spells_speech, "no transcript holds its added tokens")
    words = [token for token in stripping if not token.special]
    offenders = words or stripping
    yield Finding(
        Severity.FAULT if words else Severity.NOTE,
        "added-tokens:strip",
        "an added token strips the whitespace beside it",
        example=show(f"a {offenders[0].content} b"),
        remedy="set `lstrip` and `rstrip` to false on such tokens",
        edits=set_flags(context, offenders, lstrip=False, rstrip=False),
        offenders=[token.content for token in offenders],
    )


def text_beside_added_tokens_comes_back(context: CheckContext) -> Findings:
    """Check that an added token changes nothing in the text around it.

    Beside a special token or a tag, a space that appears is only a note.

    Why it matters: Each stretch between added tokens is encoded alone, so each may gain a prefix
    space. An added word then breaks every longer word that contains it.

    Example: With the added word "ing" and Metaspace's `prepend_scheme` "always", "singer" comes
    back with a space before "er".

    Remedy: Add the prefix space only at the start of a text.
    """
    model, intended = context.model, context.intended
    tokens = [t for t in require_added_tokens(context) if not (t.lstrip or t.rstrip)]
    if changes(model, ["a b"]):
        returned = model.decode(model.encode("a b"))
        if not intended.agree("a b", returned):
            return  # The text would change without them too, which the round trips report.
    words = [token for token in tokens if _is_a_word(token)]
    tags = [token for token in tokens if not _is_a_word(token)]
    yield from _gained_spaces(context, words, Severity.FAULT, "a-word", "an added word")
    yield from _gained_spaces(context, tags, Severity.NOTE, "a-tag", "a special token")


def _is_a_word(token: AddedToken) -> bool:
    return not token.special and bool(_WORD.fullmatch(token.content))


def _gained_spaces(
    context: CheckContext, tokens: list[AddedToken], severity: Severity, key: str, kind: str
) -> Findings:
    spaced = []
    for change in changes(context.model, texts_around(tokens)):
        only_in_spaces = "".join(change.text.split()) == "".join(change.returned.split())
        if only_in_spaces and not context.intended.agree(change.text, change.returned):
            spaced.append(change)
    if not spaced:
        return
    edits = _prefix_only_at_the_start(context)
    yield Finding(
        severity,
        f"added-tokens:space-beside-{key}",
        f"text gains a space beside {kind}",
        example=str(min(spaced, key=lambda change: len(change.text))),
        remedy="" if edits else 'add the prefix space with Metaspace, `prepend_scheme` "first"',
        edits=edits,
        sizes={"texts that gain a space": len(spaced)},
    )


def _prefix_only_at_the_start(context: CheckContext) -> list[Edit]:
    if context.model.format != "tokenizer.json":
        return []
    edits = []
    for place, step in steps_with_places(context.model, "pre_tokenizer"):
        if step.get("type") in _PREFIX_SETTINGS:
            key, value = _PREFIX_SETTINGS[step["type"]]
            edits.append(Edit(context.file, (*place, key), value))
    return edits


def added_words_are_matched(context: CheckContext) -> Findings:
    """Check that an added word is one ID after punctuation too. It leaves a note.

    Why it matters: A normalizer that adds a prefix space adds it to the token as well. The word is
    then found only after a space, and is spelled in pieces elsewhere.

    Example: The added word "भारत" is one token in "a भारत", and several in "(भारत)".

    Remedy: Add such words to the vocabulary with merges, as `brahmic-verify extend` does.
    """
    words = [
        token
        for token in require_added_tokens(context)
        if not token.special and not token.single_word and token.content.strip()
    ]
    encodings = context.model.encode_batch([f"({token.content})" for token in words])
    missed = []
    for token, ids in zip(words, encodings, strict=True):
        if loaded_id(context, token) not in ids:
            missed.append(token)
    if missed:
        yield note(
            "added-tokens:words-not-matched",
            f"added words are not matched after punctuation: {counted(len(missed), 'word')}",
            example=show(f"({missed[0].content})"),
            remedy="add such words to the vocabulary with merges, as `brahmic-verify extend` does",
        )
