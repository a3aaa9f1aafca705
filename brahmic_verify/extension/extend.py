"""`extend` from start to end: learn tokens, move the weights, check the result, and measure it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.assets import Store, hub_models
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.extension import document, gains, pattern, swapping, tokenizer_files
from brahmic_verify.extension import token_map as mapping
from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.learning import learn
from brahmic_verify.extension.texts import embedded_profile, read_texts
from brahmic_verify.extension.transplant import ModelFolder
from brahmic_verify.gate.run import require_no_new_faults
from brahmic_verify.measure.structure import script_counts
from brahmic_verify.runs import staging, word_counts
from brahmic_verify.runs.specs import resolve
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import language_code
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.tokenizer.model import Json

_WEIGHTS = ("model.safetensors", "model-*.safetensors", "preprocessor_config.json")


@dataclass(frozen=True)
class Request:
    model: str
    languages: Sequence[str]
    out: Path
    add: int | None
    swap: int | None
    corpus: Sequence[str]
    reading: ReadOptions

    @property
    def codes(self) -> list[str]:
        labels = (label for each in self.languages for label in each.replace(",", " ").split())
        return list(dict.fromkeys(map(language_code, labels)))

    @property
    def count(self) -> int:
        given = [number for number in (self.add, self.swap) if number is not None]
        if len(given) != 1 or type(given[0]) is not int or given[0] < 1:
            raise InputError(
                "say how many tokens you want; give a number above 0 to add or to swap"
            )
        return given[0]


@dataclass(frozen=True)
class Outcome:
    new_ids: list[int]
    added_parameters: int | None  # None without weights.
    tokens_per_word: dict[str, gains.TokensPerWord]  # The languages, English, and any that pay.
    removed_by_script: Counter[str]
    warnings: list[str]


def extend(request: Request, store: Store, announce: Announce) -> Outcome:
    """Write the model with new tokens into `request.out`, whole or not at all."""
    count, codes = request.count, request.codes
    if not codes:
        raise InputError("no language is named; give a code such as hi")
    profile = embedded_profile()
    announce("reading the text")
    texts = read_texts(codes, request.corpus, request.reading, profile)
    alphabet = Alphabet.of(texts.counts.values())
    announce("reading the model")
    original = _base(request.model, store, announce)
    draft, source = document.editable(original), ModelFolder(original)
    if request.add:
        source.require_room_at_the_end()
    with new_folder(request.out, source.place) as stage:
        base, is_generic, warnings = _keeping_words_whole(draft, original, alphabet)
        announce(f"learning {count:,} tokens")
        protects_english = "Latin" in alphabet.scripts and "en" not in codes
        english = profile.languages["en"].counts if protects_english else {}
        tokens, used = learn(base, texts.counts.values(), alphabet, count=count, english=english)
        if len(tokens) < count:
            raise InputError(
                f"the text yields only {len(tokens):,} tokens; ask for fewer, or give more text"
            )
        removed = []
        if request.swap:
            announce("choosing the tokens to give up")
            protected, scripts = used | source.named_ids(), alphabet.scripts - {"Latin"}
            removed = swapping.least_needed(
                base, profile, count=count, protected=protected, scripts=scripts
            )
        new = document.as_model(document.with_tokens(draft, base, tokens, removed), original)
        pieces = {new.vocab[token.surface]: token.pieces for token in tokens}
        (stage / mapping.NEW_TOKENS).write_bytes(mapping.describe_new_tokens(original, new, pieces))
        moved = source.write(
            stage, new, mapping.of_new_tokens(original, new, pieces), is_generic, announce
        )
        announce("counting tokens per word")
        others = word_counts.languages("flores200") if request.swap else []
        before = original if base.byte_level else base  # As `transformers` converts it.
        figures = gains.measure(before, new, [*texts.counts, "en", *others], texts.held_out)
        losses = script_counts([base.bytes_of(surface) for surface in removed])
        del base, before, new, draft, profile  # The gate loads its own.
        require_no_new_faults(stage, original.path, announce)
    if unmeasured := [code for code in texts.counts if code not in figures]:
        warnings.append(f"tokens per word were not counted for {some(unmeasured)}; give a corpus")
    shown = {c: f for c, f in figures.items() if c in (*texts.counts, "en") or f.percent >= 0.05}
    return Outcome(sorted(pieces), moved.added_parameters, shown, losses, warnings + moved.warnings)


def _base(spec: str, store: Store, announce: Announce) -> TokenizerModel:
    if spec.startswith("hf:"):
        return load(hub_models.snapshot(spec, download=True, also=_WEIGHTS))
    return resolve(spec, store, announce)


def _keeping_words_whole(
    draft: Json, original: TokenizerModel, alphabet: Alphabet
) -> tuple[TokenizerModel, bool, list[str]]:
    """Mend the draft's pattern if it cuts words at their marks, and `transformers` would heed that.

    Returns the tokenizer to learn on, whether it needs the generic class, and what to say.
    """
    base, scripts = document.as_model(draft, original), some(sorted(alphabet.scripts))
    letter = min(filter(str.isalpha, alphabet.own), default="a")
    word = f"{letter}{alphabet.marks[:1]}{letter}"
    if not (base.byte_level and alphabet.marks) or len(base.pre_tokenize(word)) == 1:
        return base, tokenizer_files.needs_the_generic_class(original, base), []
    if stage := pattern.keeping_marks(base, alphabet.marks):
        mended = document.as_model(draft | {"pre_tokenizer": stage}, original)
        is_generic = tokenizer_files.needs_the_generic_class(original, mended)
        # GPT-2's pattern is built into classes that do more, as RoBERTa's does. Those stay.
        may_be_generic = bool(base.patterns) and tokenizer_files.is_heeded(
            original, mended, is_generic=True
        )
        if not is_generic or may_be_generic or not staging.has_a_class(original):
            draft["pre_tokenizer"] = stage
            warning = (
                f"the pattern now keeps the marks of {scripts} with their letters. llama.cpp has "
                "its patterns built in, so a GGUF of this model needs the new one in its source"
            )
            return mended, is_generic, [warning]
    warning = (
        f"the base cuts {scripts} words at their vowel signs, by a pattern that its class in "
        "`transformers` does not let us change; this limits the gain"
    )
    return base, tokenizer_files.needs_the_generic_class(original, base), [warning]
