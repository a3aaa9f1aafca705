"""Diagnostics on tokens that no text can yield. A token is called dead only if it is."""

from collections.abc import Sequence
from itertools import chain, filterfalse

from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.traits import PLACEHOLDER, IntendedBehaviour
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.runs.findings import Finding, Findings, Measured, fault, note
from brahmic_verify.text.display import counted, show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer

MOST_DEAD_PERCENT = 5
_NEIGHBOURS = [
    *((before, after) for before in ("", "a", ".", "\n") for after in ("", "a", "\n")),
    # The ends of the contractions that patterns name: ` I'` fires in ` I're`.
    *((before, after) for before in ("", "a") for after in ("s", "re", "e", "l")),
]
_FATES = {
    "normalizer": "normalizer rewrites their text first",
    "pre-tokenizer": "pre-tokenizer splits their text first",
}
_REMEDY = "use their IDs for other tokens, and remove the merges that make or use them"


def merges_reach_every_token(exam: Exam) -> Findings:
    """The merges arrive at every token, so that no embedding row is wasted."""
    model = exam.model
    exam.require(_merges(model), f"a {model.kind} model has no merge list")
    stranded = [s for s in _stranded(exam) if not PLACEHOLDER.fullmatch(s)]
    yield Measured(len(stranded))
    if not stranded:
        return
    what = f"no sequence of merges arrives at {counted(len(stranded), 'token')}"
    example = show(model.bytes_of(min(stranded, key=len)))
    if model.settings["model"].get("ignore_merges"):
        what += ", so each is produced only as a whole word, through `ignore_merges`"
        yield note("model:unreachable", what, example=example, remedy="add their merges")
    else:
        what += ", so none of them can be produced"
        yield _graded(exam, "model:unreachable", what, example, "add their merges")


def pipeline_lets_every_token_through(exam: Exam) -> Findings:
    """No token is always rewritten by the normalizer or split by the pre-tokenizer."""
    killed = _killed(exam)
    yield Measured(sum(map(len, killed.values())))
    for stage in _FATES:
        causes = {cause: tokens for (cause, where), tokens in killed.items() if where == stage}
        if not causes:
            continue
        cause, tokens = max(causes, key=lambda c: len(causes[c])), list(chain(*causes.values()))
        what = f"{counted(len(tokens), 'token')} can never be produced, because the {_FATES[stage]}"
        yield _graded(exam, cause, what, show(min(tokens, key=len)), _REMEDY)


def entries_use_the_byte_alphabet(exam: Exam) -> Findings:
    """A byte-level vocabulary spells a space as Ġ, and so on."""
    exam.require(exam.model.byte_level, "it is not byte-level")
    if foreign := _raw_entries(exam):
        what = f"{counted(len(foreign), 'token')} can never be produced, being written as raw text"
        remedy = "spell them in the byte-level alphabet"
        yield _graded(exam, "model:raw-entries", what, show(foreign[0]), remedy)


def _graded(exam: Exam, cause: str, what: str, example: str, remedy: str) -> Finding:
    """A note, unless too many tokens are dead in all and this cause kills the most."""
    model = exam.model
    killed = _killed(exam) if model.can_encode and not model.load_error else {}
    dead = {key: len(tokens) for (key, _), tokens in killed.items()}
    dead["model:raw-entries"] = len(_raw_entries(exam))
    if _merges(model) and not model.settings["model"].get("ignore_merges"):
        dead["model:unreachable"] = sum(not PLACEHOLDER.fullmatch(s) for s in _stranded(exam))
    placeholders = sum(bool(PLACEHOLDER.fullmatch(surface)) for surface in model.vocab)
    percent = 100 * sum(dead.values()) / max(len(model.vocab) - placeholders, 1)
    if percent <= MOST_DEAD_PERCENT or cause != max(dead, key=dead.__getitem__):
        return note(cause, what, example=example, remedy=remedy)
    what += (
        f": {percent:.1f}% of the vocabulary is wasted so, and the limit is {MOST_DEAD_PERCENT}%"
    )
    return fault(cause, what, example=example, remedy=remedy)


def _merges(model: TokenizerModel) -> bool:
    return model.kind == "BPE" or (isinstance(model, SentencePieceTokenizer) and model.is_bpe)


def _raw_entries(exam: Exam) -> list[str]:
    return [s for s in tables.outside_alphabet(exam.model) if not PLACEHOLDER.fullmatch(s)]


def _stranded(exam: Exam) -> list[str]:
    def find() -> list[str]:
        if isinstance(exam.model, SentencePieceTokenizer):
            return exam.model.unreachable_pieces()
        raw = set(tables.outside_alphabet(exam.model))
        return [surface for surface in tables.unreachable(exam.model) if surface not in raw]

    return exam.cached_in_process("stranded", compute=find)


def _killed(exam: Exam) -> dict[tuple[str, str], list[str]]:
    """The tokens that never reach the model whole, by the cause and the name of its stage."""

    def find() -> dict[tuple[str, str], list[str]]:
        intended, killed = exam.intended, dict[tuple[str, str], list[str]]()
        raw = set(_raw_entries(exam))
        suspects = [t for t in _not_alone(intended) if t not in raw and not _survives(intended, t)]
        for text in sorted(set(suspects) - _inside_longer_tokens(intended, suspects)):
            steps = (judged.step for judged in intended.normalizer)
            step = next(
                (s for s in steps if text not in s.run(f"0{text}0").replace("▁", " ")), None
            )
            key = (step.cause, "normalizer") if step else ("pre-tokenizer:kills", "pre-tokenizer")
            killed.setdefault(key, []).append(text)
        return killed

    return exam.cached_in_process("killed", compute=find)


def _not_alone(intended: IntendedBehaviour) -> list[str]:
    """The tokens that a text of their own does not show to be alive."""
    model = intended.model
    texts = (
        [t for t in intended.texts if len(t.encode()) > 1] if model.byte_level else intended.learned
    )
    if not intended.normalizer:  # Most tokens are plain words, which a pattern treats all alike.
        plain = [t for t in texts if t.isascii() and t.lstrip(" ").isalpha() and t[2:].islower()]
        if all(_survives(intended, text) for text in plain[:: max(1, len(plain) // 200)]):
            texts = list(filterfalse(set(plain).__contains__, texts))
    pieces = map(model.spell, model.encode_batch(texts))
    return [text for text, found in zip(texts, pieces, strict=True) if text.encode() not in found]


def _survives(intended: IntendedBehaviour, text: str, contexts: Sequence[str] = ()) -> bool:
    """Whether the text stays inside one pre-token beside some neighbours."""
    own = next(filter(str.isalpha, text), "")  # A pattern may treat its script apart.
    neighbours = [*_NEIGHBOURS, (own, ""), (own, own)]
    trials = contexts or [f"{before}{text}{after}" for before, after in neighbours]
    return any(text in piece for trial in trials for piece in intended.split(trial))


def _inside_longer_tokens(intended: IntendedBehaviour, suspects: list[str]) -> set[str]:
    """The suspects that are part of a longer token which survives, as ` I'` is of ` I'm`."""
    wanted, found = set(suspects), set[str]()
    lengths = sorted(set(map(len, wanted)))
    for longer in intended.learned if wanted else ():
        # Merges build a token from its two ends, so a part that is needed is at one of them.
        ends = (end for n in lengths if n < len(longer) for end in (longer[:n], longer[-n:]))
        found.update(end for end in ends if end in wanted and _survives(intended, end, [longer]))
    return found
