"""`extend` from start to end: learn tokens, move the weights, check the result, and measure it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.assets import Store
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.extension import (
    document,
    gains,
    hub_base,
    llama_cpp,
    pattern,
    swapping,
    token_map,
)
from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.families import family_of
from brahmic_verify.extension.families.learning import Lesson
from brahmic_verify.extension.model_folder import ModelFolder
from brahmic_verify.extension.texts import Texts, embedded_profile, lines_from_counts, read_texts
from brahmic_verify.gate.run import require_no_new_faults
from brahmic_verify.measure.structure import script_counts
from brahmic_verify.memory import return_free_memory
from brahmic_verify.runs import word_counts
from brahmic_verify.runs.settings import language_codes
from brahmic_verify.runs.specs import resolve
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.text.display import code_point, counted, some
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.tokenizer.model import Json
from brahmic_verify.tokenizer.model_configs import is_renumbered

_SMALLEST_COST_SHOWN = 0.05  # Percent more tokens, in a language that was not asked for.


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    model: str
    languages: Sequence[str]
    out: Path
    add: int | None
    swap: int | None
    corpus: Sequence[str]
    reading: ReadOptions
    keep_pattern: bool = False

    def validate(self) -> None:
        """Raise InputError unless it names a language, and a number to add or to swap."""
        given = [number for number in (self.add, self.swap) if number is not None]
        if len(given) != 1 or type(given[0]) is not int or given[0] < 1:
            raise InputError(
                "say how many tokens you want; give a number above 0 to add or to swap"
            )
        if not self.codes:
            raise InputError("no language is named; give a code such as hi")

    @property
    def codes(self) -> list[str]:
        """The languages' codes."""
        return language_codes(self.languages)

    @property
    def count(self) -> int:
        """How many tokens to learn."""
        return self.add or self.swap or 0


@dataclass(frozen=True)
class Extended:
    """What was written."""

    new_ids: list[int]
    added_parameters: int | None  # None without weights.
    tokens_per_word: dict[str, gains.TokensPerWord]  # The languages, English, and any that pay.
    removed_by_script: Counter[str]
    warnings: list[str]
    gguf_pre_tokenizer: str | None


def extend(request: Request, store: Store, announce: Announce) -> Extended:
    """Write the model with new tokens into `request.out`, whole or not at all."""
    request.validate()
    profile = embedded_profile(request.codes)
    announce("reading the text")
    texts = read_texts(request.codes, request.corpus, request.reading, profile)
    announce("reading the model")
    source = _read_the_base(request.model, store, announce)
    base_file = source.tokenizer.path
    draft = document.editable(source.tokenizer)
    if request.add:
        source.require_room_at_the_end()
    with new_folder(request.out, source.place) as stage:
        extended = _write(request, source, draft, texts, profile, stage, announce)
        del source, draft, profile  # The gate loads tokenizers of its own, and needs the memory.
        return_free_memory()
        require_no_new_faults(stage, base_file, announce)
    return extended


def _read_the_base(spec: str, store: Store, announce: Announce) -> ModelFolder:
    """Return the model's folder. Raises InputError if it cannot be extended."""
    remote: list[str] = []
    if spec.startswith("hf:"):
        place, remote = hub_base.download(spec)
        original = load(place)
    else:
        original = resolve(spec, store, announce)
    family_of(original)
    if is_renumbered(original):
        raise InputError(
            f"its class gives the pieces of {original.path.name} other IDs; save the tokenizer "
            "with `transformers`, which adds a tokenizer.json"
        )
    return ModelFolder(original, remote)


def _write(
    request: Request,
    source: ModelFolder,
    draft: Json,
    texts: Texts,
    profile: Profile,
    stage: Path,
    announce: Announce,
) -> Extended:
    """Learn the tokens, and write the model with them into the scratch folder."""
    original = source.tokenizer
    alphabet = Alphabet.of(texts.counts.values())
    choice = pattern.choose(draft, original, alphabet, keep=request.keep_pattern)
    base = choice.tokenizer
    english: dict[str, int] = {}
    if "Latin" in alphabet.scripts and "en" not in request.codes:
        english = profile.languages["en"].counts  # New tokens could change its words too.
    lesson = Lesson(list(texts.counts.values()), alphabet, request.count, english)

    announce(f"learning {request.count:,} tokens")
    family = family_of(base)
    learned = family.learn(base, lesson)
    if len(learned.tokens) < request.count:
        raise InputError(
            f"the text yields only {len(learned.tokens):,} tokens; ask for fewer, or give more text"
        )
    removed = []
    if request.swap:
        announce("choosing the tokens to give up")
        removed = swapping.least_needed(
            base,
            profile,
            count=request.count,
            protected=learned.used | source.named_ids(),
            scripts=alphabet.scripts - {"Latin"},
        )
    with_tokens = document.with_tokens(choice.document, base, family, learned.tokens, removed)
    new = document.as_model(with_tokens, original)

    warnings = texts.warnings + choice.warnings + _on_stripped_marks(base, alphabet)
    pre_tokenizer = None
    if choice.is_changed or token_map.has_a_changed_pattern(original.path.parent):
        announce("looking for llama.cpp's nearest pattern")
        counts = {**texts.counts, "en": profile.languages["en"].counts}
        lines = {code: lines_from_counts(words) for code, words in counts.items()}
        pre_tokenizer, advice = llama_cpp.advise(new, lines, sorted(alphabet.scripts))
        warnings.append(advice)

    pieces = {new.vocab[token.surface]: token.pieces for token in learned.tokens}
    described = token_map.describe_new_tokens(original, new, pieces, pre_tokenizer)
    (stage / token_map.NEW_TOKENS).write_bytes(described)
    mapping = token_map.for_new_tokens(original, new, pieces)
    for each in original, base, new:
        each.unload()  # To make room for a table of rows.
    written = source.write(stage, new, mapping, choice.needs_generic_class, announce)

    announce("counting tokens per word")
    # A SentencePiece base is counted as `transformers` converts it, as the result is.
    before = original if base.byte_level else base
    figures = _gains(before, new, texts, may_cost_others=bool(request.swap))
    unmeasured = [code for code in texts.counts if code not in figures]
    if unmeasured:
        warnings.append(f"tokens per word were not counted for {some(unmeasured)}; give a corpus")
    if request.keep_pattern:
        warnings += _cost_of_the_old_pattern(choice, lesson, texts, figures)
    return Extended(
        new_ids=sorted(pieces),
        added_parameters=written.added_parameters,
        tokens_per_word=figures,
        removed_by_script=script_counts([base.bytes_of(surface) for surface in removed]),
        warnings=warnings + gains.on_unknown_tokens(before, new, texts) + written.warnings,
        gguf_pre_tokenizer=pre_tokenizer,
    )


def _on_stripped_marks(base: TokenizerModel, alphabet: Alphabet) -> list[str]:
    """Return a warning if the base's normalizer removes marks that the languages use."""
    letter = min(filter(str.isalpha, alphabet.own), default="a")
    used = [mark for mark in alphabet.marks if mark in alphabet.own]
    lost = [mark for mark in used if base.normalize(letter + mark) == base.normalize(letter)]
    if not lost:
        return []
    return [
        f"the base's normalizer strips {counted(len(lost), 'mark')} of "
        f"{some(sorted(alphabet.scripts))}, such as {code_point(lost[0])}, so the model cannot "
        "tell apart words that differ in them. A cased base would keep them"
    ]


def _cost_of_the_old_pattern(
    choice: pattern.Choice, lesson: Lesson, texts: Texts, figures: dict[str, gains.TokensPerWord]
) -> list[str]:
    """Return a sentence on what a changed pattern would reach, found by learning with one."""
    draft = pattern.with_words_whole(choice, lesson.alphabet)
    if draft is None:
        return ["--keep-pattern costs nothing here, since the pattern would have stayed anyway"]
    base = document.as_model(draft, choice.tokenizer)
    family = family_of(base)
    tokens = family.learn(base, lesson).tokens
    other = document.as_model(document.with_tokens(draft, base, family, tokens, ()), base)
    reached = gains.measure(base, other, texts.counts, texts.held_out)
    costs = [
        f"{language_name(code)} has {figures[code].after:.2f} tokens per word, not {each.after:.2f}"
        for code, each in reached.items()
    ]
    return ["; ".join(["with --keep-pattern, words are still cut at their vowel signs", *costs])]


def _gains(
    before: TokenizerModel, after: TokenizerModel, texts: Texts, *, may_cost_others: bool
) -> dict[str, gains.TokensPerWord]:
    """Return tokens per word in the new languages, in English, and in any other that pays."""
    asked = [*texts.counts, "en"]
    others = word_counts.languages("flores200") if may_cost_others else []
    figures = gains.measure(before, after, asked + others, texts.held_out)
    return {
        code: found
        for code, found in figures.items()
        if code in asked or found.percent >= _SMALLEST_COST_SHOWN
    }
