"""Checks for tokens that no text can yield. A token is called dead only if it is."""

from collections.abc import Sequence

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.text.traits import PLACEHOLDER, IntendedBehaviour, spread_over
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.runs.findings import Finding, Findings, Measured, fault, note
from brahmic_verify.text.display import counted, show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer

MOST_DEAD_PERCENT = 5
_NEIGHBOURS = [
    *((before, after) for before in ("", "a", ".", "\n") for after in ("", "a", "\n")),
    # The ends of the contractions that patterns name: ` I'` is produced in ` I're`.
    *((before, after) for before in ("", "a") for after in ("s", "re", "e", "l")),
]
_WHAT_EACH_STAGE_DOES = {
    "normalizer": "normalizer rewrites their text first",
    "pre-tokenizer": "pre-tokenizer splits their text first",
}
_UNREACHABLE, _RAW_ENTRIES = "model:unreachable", "model:raw-entries"


def merges_reach_every_token(context: CheckContext) -> Findings:
    """Check that the merges arrive at every token.

    It is a note, unless over 5% of the vocabulary can never be produced.

    Why it matters: BPE makes a token only by merging. One without its merges is never produced, so
    its row is wasted and stays untrained.

    Example: 8,000 Hindi words were appended to the vocabulary, with no merges.

    Remedy: Add their merges, or learn the tokens with `brahmic-verify extend`.
    """
    model = context.model
    context.require(_has_merges(model), f"a {model.kind} model has no merge list")
    unreachable = _unreachable(context)
    yield Measured(len(unreachable))
    if not unreachable:
        return
    what = f"no sequence of merges arrives at {counted(len(unreachable), 'token')}"
    example = show(model.bytes_of(min(unreachable, key=len)))
    if model.settings["model"].get("ignore_merges"):
        what += ", so each is produced only as a whole word, through `ignore_merges`"
        yield note(_UNREACHABLE, what, example=example, remedy="add their merges")
    else:
        what += ", so none of them can be produced"
        remedy = "add their merges"
        if isinstance(model, SentencePieceTokenizer):  # It has no list of merges to add to.
            remedy = (
                "add the shorter pieces that each is joined from, two at a time; or learn the "
                "pieces with `brahmic-verify extend`"
            )
        yield _dead_tokens_finding(context, _UNREACHABLE, what, example, remedy)


def pipeline_lets_every_token_through(context: CheckContext) -> Findings:
    """Check that no token is always rewritten by the normalizer or split by the pre-tokenizer.

    It is a note, unless over 5% of the vocabulary can never be produced.

    Why it matters: The model never sees such a token, so its row is wasted.

    Example: The vocabulary has "123", and a pre-tokenizer that was added later splits every digit.

    Remedy: Restore the pipeline that the vocabulary was trained with, or reuse those IDs.
    """
    blocked = _blocked_by_the_pipeline(context)
    yield Measured(sum(map(len, blocked.values())))
    for stage, what_it_does in _WHAT_EACH_STAGE_DOES.items():
        by_cause = {cause: tokens for (cause, where), tokens in blocked.items() if where == stage}
        if not by_cause:
            continue
        main_cause = max(by_cause, key=lambda cause: len(by_cause[cause]))
        tokens = [token for each in by_cause.values() for token in each]
        what = f"{counted(len(tokens), 'token')} can never be produced, because the {what_it_does}"
        remedy = "use their IDs for other tokens, and remove the merges that make or use them"
        yield _dead_tokens_finding(context, main_cause, what, show(min(tokens, key=len)), remedy)


def entries_use_the_byte_alphabet(context: CheckContext) -> Findings:
    """Check that a byte-level vocabulary is spelled in its own alphabet, with Ġ for a space.

    It is a note, unless over 5% of the vocabulary can never be produced.

    Why it matters: Text is respelled in that alphabet before it is looked up, so an entry that is
    written as plain text never matches.

    Example: "भारत" was put into `model.vocab` as it is, where it should be "à¤Ńà¤¾à¤°à¤¤".

    Remedy: Spell such entries in the byte-level alphabet.
    """
    context.require(context.model.byte_level, "it is not byte-level")
    raw = _raw_entries(context.model)
    if raw:
        what = f"{counted(len(raw), 'token')} can never be produced, being written as raw text"
        remedy = "spell them in the byte-level alphabet"
        yield _dead_tokens_finding(context, _RAW_ENTRIES, what, show(raw[0]), remedy)


def _dead_tokens_finding(
    context: CheckContext, cause: str, what: str, example: str, remedy: str
) -> Finding:
    """Return a note, or a fault if too many tokens are dead in all and this cause has the most."""
    model = context.model
    dead = _dead_by_cause(context)
    real_tokens = sum(not PLACEHOLDER.fullmatch(surface) for surface in model.vocab)
    percent = 100 * sum(dead.values()) / max(real_tokens, 1)
    if percent <= MOST_DEAD_PERCENT or cause != max(dead, key=lambda each: dead[each]):
        return note(cause, what, example=example, remedy=remedy)
    what += (
        f": {percent:.1f}% of the vocabulary is wasted so, and the limit is {MOST_DEAD_PERCENT}%"
    )
    sizes = {"dead tokens": sum(dead.values())}
    return fault(cause, what, example=example, remedy=remedy, sizes=sizes)


def _dead_by_cause(context: CheckContext) -> dict[str, int]:
    """Return how many tokens can never be produced for each cause."""
    model = context.model
    dead = {}
    if model.can_encode and not model.load_error:
        for (cause, _), tokens in _blocked_by_the_pipeline(context).items():
            dead[cause] = len(tokens)
    dead[_RAW_ENTRIES] = len(_raw_entries(model))
    if _has_merges(model) and not model.settings["model"].get("ignore_merges"):
        dead[_UNREACHABLE] = len(_unreachable(context))
    return dead


def _has_merges(model: TokenizerModel) -> bool:
    return model.kind == "BPE" or (isinstance(model, SentencePieceTokenizer) and model.is_bpe)


def _raw_entries(model: TokenizerModel) -> list[str]:
    return [entry for entry in tables.outside_alphabet(model) if not PLACEHOLDER.fullmatch(entry)]


def _unreachable(context: CheckContext) -> list[str]:
    """Return the entries that no merges arrive at, but for placeholders and raw entries."""
    model = context.model

    def find() -> list[str]:
        if isinstance(model, SentencePieceTokenizer):
            entries = model.unreachable_pieces()
        else:
            raw = set(tables.outside_alphabet(model))
            entries = [entry for entry in tables.unreachable(model) if entry not in raw]
        return [entry for entry in entries if not PLACEHOLDER.fullmatch(entry)]

    return context.cached_in_process("unreachable", compute=find)


def _blocked_by_the_pipeline(context: CheckContext) -> dict[tuple[str, str], list[str]]:
    """Return the tokens that never reach the model whole, by their cause and its stage."""

    def find() -> dict[tuple[str, str], list[str]]:
        intended = context.intended
        raw = set(_raw_entries(context.model))
        suspects = [
            text
            for text in _not_produced_alone(intended)
            if text not in raw and not _survives(intended, text)
        ]
        blocked: dict[tuple[str, str], list[str]] = {}
        for text in sorted(set(suspects) - _inside_longer_tokens(intended, suspects)):
            blocked.setdefault(_what_blocks(intended, text), []).append(text)
        return blocked

    return context.cached_in_process("blocked", compute=find)


def _what_blocks(intended: IntendedBehaviour, text: str) -> tuple[str, str]:
    """Return the cause that keeps a token from the model, and the name of its stage."""
    for judged in intended.normalizer:
        if text not in judged.step.run(f"0{text}0").replace("▁", " "):
            return judged.step.cause, "normalizer"
    return "pre-tokenizer:kills", "pre-tokenizer"


def _not_produced_alone(intended: IntendedBehaviour) -> list[str]:
    """Return the tokens that are not among the pieces of their own text."""
    model = intended.model
    if model.byte_level:
        texts = [text for text in intended.texts if len(text.encode()) > 1]
    else:
        texts = intended.learned
    if not intended.normalizer:
        # Most tokens are plain words. A pattern treats those all alike, so a sample settles it.
        plain = [t for t in texts if t.isascii() and t.lstrip(" ").isalpha() and t[2:].islower()]
        if all(_survives(intended, text) for text in spread_over(plain, 200)):
            settled = set(plain)
            texts = [text for text in texts if text not in settled]
    encodings = zip(texts, model.encode_batch(texts), strict=True)
    return [text for text, ids in encodings if text.encode() not in model.spell(ids)]


def _survives(intended: IntendedBehaviour, text: str, contexts: Sequence[str] = ()) -> bool:
    """Return whether the text stays inside one pre-token, in these texts or beside neighbours."""
    if not contexts:
        own_letter = next(filter(str.isalpha, text), "")  # A pattern may treat its script apart.
        neighbours = [*_NEIGHBOURS, (own_letter, ""), (own_letter, own_letter)]
        contexts = [f"{before}{text}{after}" for before, after in neighbours]
    return any(text in piece for trial in contexts for piece in intended.split(trial))


def _inside_longer_tokens(intended: IntendedBehaviour, suspects: list[str]) -> set[str]:
    """Return the suspects that are part of a longer token which survives, as ` I'` is of ` I'm`."""
    if not suspects:
        return set()
    wanted = set(suspects)
    lengths = sorted(set(map(len, wanted)))
    found = set()
    for longer in intended.learned:
        for length in lengths:
            if length >= len(longer):
                break
            # Merges build a token from its two ends, so a part that is needed is at one of them.
            for end in longer[:length], longer[-length:]:
                if end in wanted and _survives(intended, end, [longer]):
                    found.add(end)
    return found
