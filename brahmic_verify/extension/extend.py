"""`extend` from start to end: learn tokens, move the weights, check the result, and measure it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.assets import Store, hub_models
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.extension import document, gains, pattern, swapping, token_map
from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.learning import learn
from brahmic_verify.extension.model_folder import ModelFolder
from brahmic_verify.extension.texts import Texts, embedded_profile, read_texts
from brahmic_verify.gate.run import require_no_new_faults
from brahmic_verify.measure.structure import script_counts
from brahmic_verify.runs import word_counts
from brahmic_verify.runs.settings import language_codes
from brahmic_verify.runs.specs import resolve
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.tokenizer.model import Json

_WEIGHTS = ("model.safetensors", "model-*.safetensors", "preprocessor_config.json")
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

    @property
    def codes(self) -> list[str]:
        """The languages' codes. Raises InputError if there are none."""
        codes = language_codes(self.languages)
        if not codes:
            raise InputError("no language is named; give a code such as hi")
        return codes

    @property
    def count(self) -> int:
        """How many tokens to learn. Raises InputError unless one of `add` and `swap` says."""
        given = [number for number in (self.add, self.swap) if number is not None]
        if len(given) != 1 or type(given[0]) is not int or given[0] < 1:
            raise InputError(
                "say how many tokens you want; give a number above 0 to add or to swap"
            )
        return given[0]


@dataclass(frozen=True)
class Extended:
    """What was written."""

    new_ids: list[int]
    added_parameters: int | None  # None without weights.
    tokens_per_word: dict[str, gains.TokensPerWord]  # The languages, English, and any that pay.
    removed_by_script: Counter[str]
    warnings: list[str]


def extend(request: Request, store: Store, announce: Announce) -> Extended:
    """Write the model with new tokens into `request.out`, whole or not at all."""
    _ = request.count, request.codes  # Each raises if it is unusable.
    profile = embedded_profile()
    announce("reading the text")
    texts = read_texts(request.codes, request.corpus, request.reading, profile)
    announce("reading the model")
    original = _load_base(request.model, store, announce)
    draft = document.editable(original)
    source = ModelFolder(original)
    if request.add:
        source.require_room_at_the_end()
    with new_folder(request.out, source.place) as stage:
        extended = _write(request, source, draft, texts, profile, stage, announce)
        del draft, profile  # The gate loads tokenizers of its own, and needs the memory.
        require_no_new_faults(stage, original.path, announce)
    return extended


def _load_base(spec: str, store: Store, announce: Announce) -> TokenizerModel:
    if spec.startswith("hf:"):
        return load(hub_models.snapshot(spec, download=True, also=_WEIGHTS))
    return resolve(spec, store, announce)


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
    original, count = source.tokenizer, request.count
    alphabet = Alphabet.of(texts.counts.values())
    choice = pattern.choose(draft, original, alphabet)
    base = choice.tokenizer

    announce(f"learning {count:,} tokens")
    english: dict[str, int] = {}
    if "Latin" in alphabet.scripts and "en" not in request.codes:
        english = profile.languages["en"].counts  # New merges could change its words too.
    learned = learn(base, texts.counts.values(), alphabet, count=count, english=english)
    if len(learned.tokens) < count:
        raise InputError(
            f"the text yields only {len(learned.tokens):,} tokens; ask for fewer, or give more text"
        )
    removed = []
    if request.swap:
        announce("choosing the tokens to give up")
        removed = swapping.least_needed(
            base,
            profile,
            count=count,
            protected=learned.used | source.named_ids(),
            scripts=alphabet.scripts - {"Latin"},
        )

    with_tokens = document.with_tokens(choice.document, base, learned.tokens, removed)
    new = document.as_model(with_tokens, original)
    pieces = {new.vocab[token.surface]: token.pieces for token in learned.tokens}
    (stage / token_map.NEW_TOKENS).write_bytes(token_map.describe_new_tokens(original, new, pieces))
    mapping = token_map.for_new_tokens(original, new, pieces)
    written = source.write(stage, new, mapping, choice.needs_generic_class, announce)

    announce("counting tokens per word")
    # A SentencePiece base is counted as `transformers` converts it, as the result is.
    before = original if base.byte_level else base
    figures = _gains(before, new, texts, may_cost_others=bool(request.swap))
    warnings = texts.warnings + choice.warnings
    unmeasured = [code for code in texts.counts if code not in figures]
    if unmeasured:
        warnings.append(f"tokens per word were not counted for {some(unmeasured)}; give a corpus")
    return Extended(
        new_ids=sorted(pieces),
        added_parameters=written.added_parameters,
        tokens_per_word=figures,
        removed_by_script=script_counts([base.bytes_of(surface) for surface in removed]),
        warnings=warnings + written.warnings,
    )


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
