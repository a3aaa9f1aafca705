"""Diagnostics on special and other added tokens."""

from collections.abc import Iterable, Sequence

import regex

from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.losses import of_added_tokens, of_step
from brahmic_verify.gate.normalizer import placed
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.runs.findings import Edit, Findings, fault, note
from brahmic_verify.text.display import counted, show
from brahmic_verify.tokenizer import AddedToken
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN

_PLAIN_TEXT = regex.compile(r"[\p{L}\p{M}\s]+|\d+|.")
_WORD = regex.compile(r"[\p{L}\p{M}\p{N} ]+")


def _added(exam: Exam, *, matched: bool = True) -> list[AddedToken]:
    """The added tokens. `matched`: only for a library that finds their literals in text."""
    exam.require(exam.model.added, "it has no added tokens")
    if matched:
        exam.require(
            exam.model.matches_added_tokens, "its library reads no control token from text"
        )
    return [token for token in exam.model.added if not BYTE_TOKEN.fullmatch(token.content)]


def _loaded_id(exam: Exam, token: AddedToken) -> int:
    is_renumbered = exam.model.library == "tokenizers"
    id_ = exam.model.backend.token_to_id(token.content) if is_renumbered else None
    return token.id if id_ is None else int(id_)


def set_flags(exam: Exam, tokens: Iterable[AddedToken], **flags: bool) -> list[Edit]:
    """The edits that set flags of these tokens, wherever the folder has them."""
    model, chosen = exam.model, set(tokens)
    in_config = (model.config or {}).get("added_tokens_decoder") or {}
    edits = []
    for index, token in enumerate(model.added):
        for flag, value in flags.items() if token in chosen else ():
            if model.format == "tokenizer.json":
                edits.append(Edit(exam.file, ("added_tokens", index, flag), value))
            if str(token.id) in in_config:
                place = ("added_tokens_decoder", str(token.id), flag)
                edits.append(Edit("tokenizer_config.json", place, value))
    return edits


def texts_around(tokens: Sequence[AddedToken]) -> list[str]:
    return [f"a{space}{token.content}{space}b" for token in tokens for space in ("", " ")]


def look_alikes(literal: str) -> dict[str, str]:
    """Texts that a reader could take for a control token, and the tokenizer must not."""
    middle = len(literal) // 2
    variants = {
        "zero-width-space": f"{literal[:middle]}\u200b{literal[middle:]}",
        "right-to-left-override": f"{literal[:middle]}\u202e{literal[middle:]}",
        "full-width": "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c for c in literal),
        "other-case": literal.swapcase(),
        "unclosed": literal[:-1],
    }
    return {name: text for name, text in variants.items() if text != literal}


def added_tokens_keep_their_ids(exam: Exam) -> Findings:
    """The library gives each added token the ID that the file does."""
    loaded = ((token, _loaded_id(exam, token)) for token in _added(exam))
    if moved := [(token, id_) for token, id_ in loaded if id_ != token.id]:
        token, id_ = moved[0]
        listed_twice = exam.model.vocab.get(token.content) == id_
        yield fault(
            "model:repeated-tokens" if listed_twice else "model:gaps",
            f"{len(moved):,} added tokens get another ID on loading",
            example=f"{show(token.content)} is {token.id} in the file and loads as {id_}",
            remedy="number them without gaps, or list them in `model.vocab` too",
        )


def added_tokens_decode(exam: Exam) -> Findings:
    """The decoder gives each added token back as it is written."""
    model, tokens = exam.model, [token for token in _added(exam) if token.content]
    decoded = model.decode_batch([[_loaded_id(exam, token)] for token in tokens])
    mangled = [
        Change(token.content, text)
        for token, text in zip(tokens, decoded, strict=True)
        if not exam.intended.agree(token.content, text)
        and not (token.normalized and exam.intended.agree(model.normalize(token.content), text))
    ]
    if mangled:
        example = str(min(mangled, key=lambda change: len(change.text)))
        yield of_added_tokens(counted(len(mangled), "added token"), example)


def added_tokens_leave_spaces(exam: Exam) -> Findings:
    """An added token does not swallow the whitespace beside it."""
    stripping = [token for token in _added(exam) if token.lstrip or token.rstrip]
    if not stripping or "whitespace" in exam.intended.traits:
        return
    # Around a control token, such as a mask, that is a design; around a word it loses text.
    words = [token for token in stripping if not token.special]
    yield (fault if words else note)(
        "added-tokens:strip",
        "an added token strips the whitespace beside it",
        example=show(f"a {(words or stripping)[0].content} b"),
        remedy="set `lstrip` and `rstrip` to false on such tokens",
        edits=set_flags(exam, words or stripping, lstrip=False, rstrip=False),
    )


def text_beside_added_tokens_comes_back(exam: Exam) -> Findings:
    """An added token changes nothing in the text around it."""
    # Each stretch between added tokens is encoded alone, so each may gain a prefix space.
    model, intended = exam.model, exam.intended
    tokens = [token for token in _added(exam) if not (token.lstrip or token.rstrip)]
    if changes(model, ["a b"]) and not intended.agree("a b", model.decode(model.encode("a b"))):
        return  # The text would change without them too, which the round trips report.
    for is_word in (True, False):
        chosen = [
            t for t in tokens if (not t.special and bool(_WORD.fullmatch(t.content))) == is_word
        ]
        spaced = [
            change
            for change in changes(model, texts_around(chosen))
            if not intended.agree(change.text, change.returned)
            and "".join(change.text.split()) == "".join(change.returned.split())
        ]
        if spaced:
            edits = _prefix_only_at_the_start(exam)
            yield (fault if is_word else note)(
                f"added-tokens:space-beside-{'a-word' if is_word else 'a-tag'}",
                f"text gains a space beside {'an added word' if is_word else 'a special token'}",
                example=str(min(spaced, key=lambda change: len(change.text))),
                remedy=""
                if edits
                else 'add the prefix space with Metaspace, `prepend_scheme` "first"',
                edits=edits,
            )


def _prefix_only_at_the_start(exam: Exam) -> list[Edit]:
    if exam.model.format != "tokenizer.json":
        return []
    settings = {"ByteLevel": ("add_prefix_space", False), "Metaspace": ("prepend_scheme", "first")}
    return [
        Edit(exam.file, (*place, settings[step["type"]][0]), settings[step["type"]][1])
        for place, step in placed(exam.model.settings.get("pre_tokenizer"), ("pre_tokenizer",))
        if step.get("type") in settings
    ]


def control_tokens_are_not_plain_text(exam: Exam) -> Findings:
    """Ordinary prose cannot spell a special token, which `decode` would drop by default."""
    if plain := [t for t in _added(exam) if t.special and _PLAIN_TEXT.fullmatch(t.content)]:
        yield fault(
            "added-tokens:plain-special",
            f"{len(plain):,} special tokens are ordinary text, which `decode` drops by default",
            example=show(plain[0].content),
            remedy="set `special` to false on them, or put each literal in brackets",
            edits=set_flags(exam, plain, special=False),
        )


def control_tokens_hold_at_boundaries(exam: Exam) -> Findings:
    """A special token is one ID, whatever text touches it."""
    model = exam.model
    trials = [
        (_loaded_id(exam, token), f"{before}{token.content}{after}")
        for token in _added(exam)
        for before, after in [("", ""), ("a", "b"), ("न\n", "\u200b")]
        if token.special and not (token.single_word and before)
    ]
    encodings = model.encode_batch([text for _, text in trials])
    split = [
        text
        for (id_, text), ids in zip(trials, encodings, strict=True)
        # The text beside the unknown token may be unknown too.
        if (id_ not in ids if id_ == model.unknown_id else ids.count(id_) != 1)
    ]
    if split:
        yield fault(
            "added-tokens:not-matched",
            "a special token is cut into pieces when it stands next to some text",
            example=show(split[0]),
            remedy="set `normalized` to false on it, and see that no other literal hides it",
        )


def added_words_are_matched(exam: Exam) -> Findings:
    """An added word is one ID after punctuation too, and not only after a space."""
    words = [t for t in _added(exam) if not (t.special or t.single_word) and t.content.strip()]
    encodings = exam.model.encode_batch([f"({token.content})" for token in words])
    found = zip(words, encodings, strict=True)
    if missed := [token for token, ids in found if _loaded_id(exam, token) not in ids]:
        yield note(
            "added-tokens:words-not-matched",
            f"added words are not matched after punctuation: {counted(len(missed), 'word')}",
            example=show(f"({missed[0].content})"),
            remedy="add such words to the vocabulary with merges, as `brahmic-verify extend` does",
        )


def look_alikes_are_plain_text(exam: Exam) -> Findings:
    """Text that only resembles a control token does not become one."""
    model, special = exam.model, [token for token in _added(exam) if token.special]
    literals = [token.content for token in special if len(token.content) > 2]
    holds_one = regex.compile(r"\L<all>", all=literals).search
    texts = [t for name in literals for t in look_alikes(name).values() if not holds_one(t)]
    controls = {token.id for token in special} - {model.unknown_id}
    encodings = model.encode_batch(texts)
    matched = [
        text for text, ids in zip(texts, encodings, strict=True) if controls.intersection(ids)
    ]
    intended = exam.intended
    for text in matched:
        altering = [judged for judged in intended.normalizer if intended.alters(judged.step, text)]
        if faulty := next((judged for judged in altering if judged.objection), None):
            yield of_step(faulty, f"the look-alike {show(text)} yields a control token")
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


def fim_tokens_come_together(exam: Exam) -> Findings:
    """Fill-in-the-middle has its prefix, middle and suffix tokens."""
    literals, parts = set(exam.model.added_ids), ("prefix", "middle", "suffix")
    needed = {
        name.replace(part, other)
        for name in literals
        for part in parts
        if f"fim_{part}" in name
        for other in parts
    }
    exam.require(needed, "it has no fill-in-the-middle tokens")
    if absent := sorted(needed - literals):
        yield fault(
            "added-tokens:fim",
            "a fill-in-the-middle token is missing, so it is encoded as text",
            example=show(absent[0]),
            remedy="add it as a special token",
        )
