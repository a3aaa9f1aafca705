"""Diagnostics on the file itself: whether it loads, its saved settings, and its tables."""

from collections.abc import Callable

from brahmic_verify.gate.context import Exam
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.runs.findings import Edit, Finding, Findings, Measured, fault, note
from brahmic_verify.text.display import counted, show, show_tokens
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN

_BROKEN_MERGES = "model:broken-merges"


def require_merges(exam: Exam) -> None:
    exam.require(exam.model.kind == "BPE", f"a {exam.model.kind} model has no merge list")


def _require_stored_merges(exam: Exam) -> None:
    require_merges(exam)
    exam.require(exam.model.library != "tiktoken", "a rank file has no merge list")


def loads(exam: Exam) -> Findings:
    """The library loads the file as it is saved."""
    if error := exam.model.load_error:
        broken = exam.model.library == "tokenizers" and tables.broken_merges(exam.model)
        yield fault(
            _BROKEN_MERGES if broken else "file:refused",
            f"`{exam.model.library}` refuses the file",
            example=error,
            remedy="mend what the other checks name, or save it again",
        )


def _of_a_saved_setting(exam: Exam) -> tuple[Callable[..., Finding], str]:
    """Return `fault`, or `note` and who is affected if the model's own library overrides it."""
    if folder.files_in(exam.model.path.parent, folder.SENTENCE_CONFIGS):
        return note, "; sentence-transformers sets its own, so this affects only bare `tokenizers`"
    return fault, ""


def no_saved_truncation(exam: Exam) -> Findings:
    """The file does not cut long texts short."""
    if saved := exam.model.settings.get("truncation"):
        edit, (report, who) = Edit(exam.file, ("truncation",)), _of_a_saved_setting(exam)
        yield report(
            "file:truncation",
            f"truncation is saved in the file, so `encode` silently drops text{who}",
            example=f"any text of over {saved.get('max_length')} tokens",
            remedy=f"{edit}, or call `no_truncation()` before saving",
            edits=[edit],
        )


def no_saved_padding(exam: Exam) -> Findings:
    """The file does not pad, which would inflate every count."""
    if saved := exam.model.settings.get("padding"):
        edit, (report, who) = Edit(exam.file, ("padding",)), _of_a_saved_setting(exam)
        yield report(
            "file:padding",
            f"padding is saved in the file, so a batch has more tokens than its texts{who}",
            example=f"the batch ['a', 'a b'] is filled with {show(str(saved.get('pad_token')))}",
            remedy=f"{edit}, or call `no_padding()` before saving",
            edits=[edit],
        )


def no_saved_dropout(exam: Exam) -> Findings:
    """The file does not skip merges at random."""
    require_merges(exam)
    if dropout := exam.model.settings["model"].get("dropout"):
        yield fault(
            "file:dropout",
            f"BPE dropout of {dropout} is saved in the file",
            example="any word of two letters, encoded twice",
            edits=[Edit(exam.file, ("model", "dropout"))],
        )


def every_byte_has_a_token(exam: Exam) -> Findings:
    """No byte of UTF-8 is dropped, in encoding or in decoding."""
    model = exam.model
    missing = tables.missing_bytes(model)
    exam.require(missing is not None, "it does not work on bytes")
    yield Measured(len(missing or ()))
    if needed := tables.needed_bytes(model):
        yield tables.of_missing_bytes(model, needed)
    elif missing:
        yield note(
            "model:unused-bytes",
            f"{len(missing)} bytes that UTF-8 never uses have no token",
            example=f"{missing[0]:02X}",
            remedy="none is needed for text; tiktoken wants all 256",
        )
    marked = [n for n, t in enumerate(model.added) if t.special and BYTE_TOKEN.fullmatch(t.content)]
    if marked and model.settings["model"].get("byte_fallback"):
        yield fault(
            "added-tokens:special-bytes",
            f"{len(marked)} byte tokens are marked special, so `decode` drops the text that they "
            "spell whenever special tokens are skipped",
            example=f"any character that falls back on {model.added[marked[-1]].content}",
            remedy=f"remove them from `added_tokens` in {exam.file}, but not from `model.vocab`",
            edits=[Edit(exam.file, ("added_tokens", n), remove=True) for n in reversed(marked)],
        )


def unknown_token_exists(exam: Exam) -> Findings:
    """The unknown token that the model names is in its vocabulary, and is no word."""
    model, id_ = exam.model, exam.model.unknown_id
    name = model.settings["model"].get("unk_token")
    if name is not None and id_ is None:
        yield fault(
            "model:raises",
            f"the unknown token {show(str(name))} is not in the vocabulary, so encoding can raise",
            example="any character without a token",
            remedy="add it to the vocabulary",
        )
    literal = model.config_token("unk_token") or "<unk>"
    if id_ in model.tokens and model.special.get(literal, id_) != id_:
        place, value = ("unk_token", literal) if name else ("unk_id", model.special[literal])
        yield fault(
            "model:wrong-unknown",
            "unknown text is encoded as an ordinary token, and the model reads it as that",
            example=f"it becomes {show(model.tokens[id_])}, and not {show(literal)}",
            edits=[Edit(exam.file, ("model", place), value)],
        )


def merges_name_real_tokens(exam: Exam) -> Findings:
    """Both parts of each merge, and what it makes, are in the vocabulary."""
    _require_stored_merges(exam)
    broken = tables.broken_merges(exam.model)
    yield Measured(len(broken))
    if broken:
        merge, token = broken[0]
        yield fault(
            _BROKEN_MERGES,
            f"{len(broken):,} merges name a token that is not in the vocabulary",
            example=f"the merge {show(merge)} needs {show(token)}",
            remedy="remove a token's merges with it, or put it back",
        )


def merges_are_listed_once(exam: Exam) -> Findings:
    """No merge is repeated, which would give it its later rank."""
    _require_stored_merges(exam)
    if repeated := tables.repeated_merges(exam.model):
        yield note(
            "model:repeated-merges",
            f"{len(repeated):,} merges are listed twice",
            example=show(repeated[0]),
            remedy="keep one of each",
        )


def each_id_has_one_token(exam: Exam) -> Findings:
    """No two tokens share an ID."""
    if shared := tables.shared_ids(exam.model):
        yield fault(
            "model:shared-ids",
            f"{len(shared):,} IDs are shared",
            example=f"{min(shared)} is {show_tokens(shared[min(shared)])}",
            remedy="give each token its own ID",
        )


def each_token_has_one_id(exam: Exam) -> Findings:
    """No token is listed twice."""
    if repeated := tables.repeated_surfaces(exam.model):
        yield fault(
            "model:repeated-tokens",
            f"{len(repeated):,} tokens are listed twice, and only one entry counts",
            example=show(repeated[0]),
            remedy="keep one of each",
        )
    elif twins := tables.same_bytes(exam.model):
        # A character and its byte token are twins in every vocabulary that falls back on bytes.
        falls_back = exam.model.settings["model"].get("byte_fallback")
        for twin in [token for token in twins if len(token) > 1 or not falls_back][:1]:
            yield note(
                "model:two-spellings",
                "some text has two spellings in the vocabulary, of which one is wasted",
                example=show(twin),
                remedy="give the ID of the second to another token",
            )


def ids_have_no_gaps(exam: Exam) -> Findings:
    """An embedding matrix with a row for each token has one for every ID."""
    count, first = tables.unused_ids(exam.model)
    yield Measured(count)
    if first is not None:
        # tiktoken reports its size with the gaps, so there they only waste rows.
        yield (note if exam.model.library == "tiktoken" else fault)(
            "model:gaps",
            f"the IDs skip {counted(count, 'number')}, so one row for each token is too few",
            example=f"ID {first}",
            remedy="renumber, or fill the gaps with reserved tokens",
        )
