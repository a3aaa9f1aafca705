"""Checks on the file itself: whether it loads, its saved settings, and its tables."""

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.losses import missing_bytes_fault
from brahmic_verify.gate.vocabulary.refusals import refused_setting
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.runs.findings import Edit, Finding, Findings, Measured, Severity, fault, note
from brahmic_verify.text.display import counted, show, show_tokens
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN

_BROKEN_MERGES = "model:broken-merges"


def _require_bpe(context: CheckContext) -> None:
    context.require(context.model.kind == "BPE", f"a {context.model.kind} model has no merge list")


def _require_stored_merges(context: CheckContext) -> None:
    _require_bpe(context)
    context.require(context.model.library != "tiktoken", "a rank file has no merge list")


def loads(context: CheckContext) -> Findings:
    """Check that the library loads the file as it is saved.

    Why it matters: Nobody can use a tokenizer that its own library refuses.

    Example: An editor saves tokenizer.json with a byte-order mark, and `Tokenizer.from_file`
    raises.

    Remedy: Fix what the other checks name, or save the file again with its library.
    """
    model = context.model
    if not model.load_error:
        return
    cause, what = "file:refused", f"`{model.library}` refuses the file"
    remedy = f"mend what the other checks name in {context.file}, or save it again"
    if model.library == "tokenizers" and tables.broken_merges(model):
        cause = _BROKEN_MERGES
    elif model.format == "tokenizer.json":
        culprit = refused_setting(model.tokenizer_json())
        if culprit:
            what += f", because of `{culprit}` in {context.file}"
            remedy = "restore that from the original, or save the file again with `tokenizers`"
    yield fault(cause, what, example=model.load_error, remedy=remedy)


def _severity_of_a_saved_setting(context: CheckContext) -> tuple[Severity, str]:
    """Return how much saved truncation or padding matters, and any words on whom it affects."""
    if folder.files_in(context.model.path.parent, folder.SENTENCE_CONFIGS):
        who = "; sentence-transformers sets its own, so this affects only bare `tokenizers`"
        return Severity.NOTE, who
    return Severity.FAULT, ""


def no_saved_truncation(context: CheckContext) -> Findings:
    """Check that the file does not cut long texts short.

    It is only a note in a sentence-transformers model, which sets its own truncation.

    Why it matters: `tokenizers` applies saved truncation to every `encode`, and gives no warning.

    Example: The tokenizer was saved after a call with `truncation=True, max_length=512`, so every
    longer document loses its end.

    Remedy: Set `truncation` to null in tokenizer.json, or call `no_truncation()` before saving.
    """
    saved = context.model.settings.get("truncation")
    if not saved:
        return
    edit = Edit(context.file, ("truncation",))
    severity, who = _severity_of_a_saved_setting(context)
    yield Finding(
        severity,
        "file:truncation",
        f"truncation is saved in the file, so `encode` silently drops text{who}",
        example=f"any text of over {saved.get('max_length')} tokens",
        remedy=f"{edit}, or call `no_truncation()` before saving",
        edits=[edit],
    )


def no_saved_padding(context: CheckContext) -> Findings:
    """Check that the file does not pad.

    It is only a note in a sentence-transformers model, which sets its own padding.

    Why it matters: Saved padding inflates every count of tokens, and puts padding into packed text.

    Example: The tokenizer was saved after a call with `padding=True`, so `encode_batch` fills each
    text up to the longest.

    Remedy: Set `padding` to null in tokenizer.json, or call `no_padding()` before saving.
    """
    saved = context.model.settings.get("padding")
    if not saved:
        return
    edit = Edit(context.file, ("padding",))
    severity, who = _severity_of_a_saved_setting(context)
    yield Finding(
        severity,
        "file:padding",
        f"padding is saved in the file, so a batch has more tokens than its texts{who}",
        example=f"the batch ['a', 'a b'] is filled with {show(str(saved.get('pad_token')))}",
        remedy=f"{edit}, or call `no_padding()` before saving",
        edits=[edit],
    )


def no_saved_dropout(context: CheckContext) -> Findings:
    """Check that the file does not skip merges at random.

    Why it matters: BPE dropout is for training. If it is saved, one prompt gets different IDs each
    time that it is encoded.

    Example: With `"dropout": 0.1`, the word "the" is sometimes one token and sometimes two.

    Remedy: Set `model.dropout` to null in tokenizer.json.
    """
    _require_bpe(context)
    dropout = context.model.settings["model"].get("dropout")
    if dropout:
        yield fault(
            "file:dropout",
            f"BPE dropout of {dropout} is saved in the file",
            example="any word of two letters, encoded twice",
            edits=[Edit(context.file, ("model", "dropout"))],
            sizes={"dropout": dropout} if isinstance(dropout, int | float) else None,
        )


def every_byte_has_a_token(context: CheckContext) -> Findings:
    """Check that no byte of UTF-8 is dropped, in encoding or in decoding.

    The bytes C0, C1 and F5 to FF never occur in UTF-8, so their absence is only a note.

    Why it matters: A tokenizer that works on bytes silently drops a byte that has no token. A byte
    token that is marked special is dropped by `skip_special_tokens`.

    Example: BPE was trained without `initial_alphabet`, on text with no tabs, so tabs now vanish.

    Remedy: Put the missing bytes into `model.vocab` and give the model rows for them, or train
    again with the whole alphabet. Take byte tokens out of `added_tokens`.
    """
    model = context.model
    missing = tables.missing_bytes(model)
    context.require(missing is not None, "it does not work on bytes")
    yield Measured(len(missing or ()))
    needed = tables.needed_bytes(model)
    if needed:
        yield missing_bytes_fault(model, needed)
    elif missing:
        yield note(
            "model:unused-bytes",
            f"it has no token for {counted(len(missing), 'byte')} that UTF-8 never uses",
            example=f"{missing[0]:02X}",
            remedy="none is needed for text; tiktoken wants all 256",
        )
    if model.settings["model"].get("byte_fallback"):
        yield from _special_byte_tokens(context)


def _special_byte_tokens(context: CheckContext) -> Findings:
    added = context.model.added
    marked = [n for n, t in enumerate(added) if t.special and BYTE_TOKEN.fullmatch(t.content)]
    if marked:
        yield fault(
            "added-tokens:special-bytes",
            f"it marks {counted(len(marked), 'byte token')} as special, so `decode` drops text "
            "whenever special tokens are skipped",
            example=f"any character that falls back on {added[marked[-1]].content}",
            remedy=f"remove them from `added_tokens` in {context.file}, but not from `model.vocab`",
            # From the last, so that each removal leaves the other positions as they were.
            edits=[Edit(context.file, ("added_tokens", n), remove=True) for n in reversed(marked)],
            offenders=[added[n].content for n in marked],
        )


def unknown_token_exists(context: CheckContext) -> Findings:
    """Check that the unknown token which the model names is in its vocabulary, and is no word.

    Why it matters: Without it, encoding raises on the first rare character. If it is an ordinary
    token, the model reads every rare character as that word.

    Example: A Unigram model's `unk_id` is 5 after its vocabulary was sorted, and ID 5 is "the".

    Remedy: Add the token to the vocabulary, or point `unk_token` or `unk_id` at the right one.
    """
    model = context.model
    unknown_id = model.unknown_id
    name = model.settings["model"].get("unk_token")
    if name is not None and unknown_id is None:
        yield fault(
            "model:raises",
            f"the unknown token {show(str(name))} is not in the vocabulary, so encoding can raise",
            example="any character without a token",
            remedy="add it to the vocabulary",
        )
    literal = model.config_token("unk_token") or "<unk>"
    intended_id = model.special.get(literal)
    if unknown_id in model.tokens and intended_id not in (None, unknown_id):
        if name:
            edit = Edit(context.file, ("model", "unk_token"), literal)
        else:
            edit = Edit(context.file, ("model", "unk_id"), intended_id)
        yield fault(
            "model:wrong-unknown",
            "unknown text is encoded as an ordinary token, and the model reads it as that",
            example=f"it becomes {show(model.tokens[unknown_id])}, and not {show(literal)}",
            edits=[edit],
        )


def merges_name_real_tokens(context: CheckContext) -> Findings:
    """Check that both parts of each merge, and what it makes, are in the vocabulary.

    Why it matters: `tokenizers` refuses to load a file with such a merge.

    Example: A script prunes the token "ab" and leaves the merge "ab c".

    Remedy: Remove a token's merges together with it, or put the token back.
    """
    _require_stored_merges(context)
    broken = tables.broken_merges(context.model)
    yield Measured(len(broken))
    if broken:
        merge, token = broken[0]
        yield fault(
            _BROKEN_MERGES,
            f"the vocabulary lacks a token of {counted(len(broken), 'merge')}",
            example=f"the merge {show(merge)} needs {show(token)}",
            remedy="remove a token's merges with it, or put it back",
            offenders=[merge for merge, _ in broken],
        )


def merges_are_listed_once(context: CheckContext) -> Findings:
    """Check that no merge is repeated. It leaves a note.

    Why it matters: `tokenizers` gives a repeated merge its later rank, so words may be split
    otherwise than in training, or than in another library.

    Example: New merges were appended, and some of them were in the list already.

    Remedy: Keep one of each.
    """
    _require_stored_merges(context)
    repeated = tables.repeated_merges(context.model)
    if repeated:
        yield note(
            "model:repeated-merges",
            f"it lists {counted(len(repeated), 'merge')} twice",
            example=show(repeated[0]),
            remedy="keep one of each",
        )


def each_id_has_one_token(context: CheckContext) -> Findings:
    """Check that no two tokens share an ID.

    Why it matters: The model cannot tell such tokens apart, and decoding gives only one of them.

    Example: A special token was added with ID 32000, which a new word had already taken.

    Remedy: Give each token its own ID.
    """
    shared = tables.shared_ids(context.model)
    if shared:
        first = min(shared)
        yield fault(
            "model:shared-ids",
            f"it has {counted(len(shared), 'ID')} with more than one token",
            example=f"{first} is {show_tokens(shared[first])}",
            remedy="restore the IDs that the model was trained with; give a token that it never "
            "had a new ID at the end",
            offenders=[token for tokens in shared.values() for token in tokens],
        )


def each_token_has_one_id(context: CheckContext) -> Findings:
    """Check that no token is listed twice.

    Two entries that are spelled differently and stand for the same bytes get a note.

    Why it matters: Only one of the entries counts, and libraries differ on which. The other ID is
    never produced.

    Example: Two vocabularies were joined, and "ing" is both 278 and 50301.

    Remedy: Keep one entry, and give the other ID to another token.
    """
    model = context.model
    repeated = tables.repeated_surfaces(model)
    if repeated:
        yield fault(
            "model:repeated-tokens",
            f"it lists {counted(len(repeated), 'token')} twice, and only one entry counts",
            example=show(repeated[0]),
            remedy="keep one of each",
            offenders=repeated,
        )
        return
    twins = tables.same_bytes(model)
    if model.settings["model"].get("byte_fallback"):
        # A character and its byte token are twins in every vocabulary that falls back on bytes.
        twins = [token for token in twins if len(token) > 1]
    if twins:
        yield note(
            "model:two-spellings",
            "some text has two spellings in the vocabulary, of which one is wasted",
            example=show(twins[0]),
            remedy="give the ID of the second to another token",
        )


def ids_have_no_gaps(context: CheckContext) -> Findings:
    """Check that every ID below the highest has a token.

    It is only a note for tiktoken, whose `n_vocab` counts the gaps.

    Why it matters: An embedding of `len(tokenizer)` rows is then too short for the highest IDs.

    Example: Ten tokens were deleted and the rest kept their IDs, so the last ten have no row.

    Remedy: Number the tokens again, or fill the gaps with reserved tokens.
    """
    count, first = tables.unused_ids(context.model)
    yield Measured(count)
    if first is None:
        return
    highest, last = max(context.model.all_tokens.items())
    severity = Severity.NOTE if context.model.library == "tiktoken" else Severity.FAULT
    yield Finding(
        severity,
        "model:gaps",
        f"the IDs skip {counted(count, 'number')}, so one row for each token is too few",
        example=f"ID {first} has no token in {context.file}, and {show(last)} has {highest:,}",
        remedy="fill the gaps with reserved tokens; renumbering would part tokens from their rows",
        sizes={"skipped IDs": count},
    )
