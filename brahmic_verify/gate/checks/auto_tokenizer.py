"""What `transformers.AutoTokenizer` makes of the folder, beside what the file itself does."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import regex

from brahmic_verify.errors import first_line
from brahmic_verify.gate.checks import configs, post_processor, vocabulary
from brahmic_verify.gate.checks import sibling_files as siblings
from brahmic_verify.gate.checks.added_tokens import texts_around
from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.traits import commonest_lost
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.observe import auto as observed
from brahmic_verify.probes import all_probes
from brahmic_verify.runs.findings import Edit, Finding, Findings, fault, note
from brahmic_verify.runs.staging import CONFIG, Staged, staged
from brahmic_verify.text.display import show

# Each is offered as the remedy only once it has been seen to work.
_CANDIDATE_EDITS = (
    Edit(CONFIG, ("clean_up_tokenization_spaces",), False),
    Edit(CONFIG, ("split_special_tokens",), False),
    Edit(CONFIG, ("do_lower_case",), False),
    Edit(CONFIG, ("keep_accents",), True),
    Edit(CONFIG, ("tokenizer_class",), "PreTrainedTokenizerFast"),
)
_ENCODERS = regex.compile(r"bert|electra|xlnet|funnel|layoutlm|mpnet|luke|fnet|canine|bird")
_TOKENS_TRIED = 1000


def auto_tokenizer_agrees(exam: Exam) -> Findings:
    """`AutoTokenizer` gives the IDs and the text that the file itself does."""
    copy, model = staged(exam), exam.model
    traits, auto = exam.intended.traits, copy.loaded
    if disagreement := _disagreement(exam, copy):
        yield _of_disagreement(exam, auto, disagreement)
    elif traits and model.format == "tokenizer.json":
        texts = all_probes() + texts_around(model.added)
        if minor := _other_ids_or_text(exam, copy, texts):
            yield note(
                "auto-tokenizer:spaces",
                f"AutoTokenizer's {auto.class_name} treats some spaces otherwise than the file",
                example=minor,
                remedy="load it the same way in training and in use",
            )
    if auto.error:
        return
    settings = configs.model_configs(model).get("config.json", {})
    loaded = {role: auto.roles.get(role, ("", None))[1] for role in configs.ROLES}
    for found in configs.role_disagreements(model, loaded):
        yield replace(found, example=f"{found.example}, as `AutoTokenizer` loads it")
    is_encoder = "type_vocab_size" in settings or _ENCODERS.search(str(settings.get("model_type")))
    if settings and not is_encoder and "token_type_ids" in auto.inputs:
        names = [name for name in auto.inputs if name != "token_type_ids"]
        yield note(
            "config:token-type-ids",
            "the tokenizer returns `token_type_ids`, which this model does not take",
            example="`model.generate(**tokenizer(text))` raises",
            edits=[Edit(CONFIG, ("model_input_names",), names)],
        )


def _of_disagreement(exam: Exam, auto: observed.Loaded, example: str) -> Finding:
    what = "AutoTokenizer fails" if auto.error else f"AutoTokenizer's {auto.class_name} differs"
    found = fault("auto-tokenizer", what, example=example)
    if auto.class_name == "MistralCommonBackend" and exam.model.format != "tekken":
        remedy = "it prefers tekken.json, so bring that up to date or remove it"
        return replace(found, cause=siblings.cause_of("tekken.json"), remedy=remedy)
    if exam.model.format == "tokenizer.json" and post_processor.breakage(exam.model):
        return replace(found, cause=post_processor.BROKEN, remedy="mend the post-processor")
    mismatches = list(vocabulary.unknown_token_exists(exam))
    mismatches += configs.config_matches_the_file(exam) if exam.model.config is not None else ()
    if mismatch := next((each for each in mismatches if isinstance(each, Finding)), None):
        return replace(found, cause=mismatch.cause, remedy=mismatch.remedy, edits=mismatch.edits)
    for edits in (*([edit] for edit in _CANDIDATE_EDITS), _CANDIDATE_EDITS[2:4]):
        if not _disagreement(exam, Staged(exam, edits)):
            keys = "+".join(str(edit.place[0]) for edit in edits)
            what = f"{what}, because of `{keys}`"
            return fault(f"auto-tokenizer:{keys}", what, example=found.example, edits=edits)
    if exam.model.format == "tokenizer.json" and not _disagreement(
        exam, Staged(exam, loader="PreTrainedTokenizerFast")
    ):
        return replace(
            found,
            cause="auto-tokenizer:model_type",
            what=f"{what}, because `model_type` in config.json overrides `tokenizer_class`",
            remedy="load it with `PreTrainedTokenizerFast.from_pretrained`, "
            "or from a folder without config.json",
        )
    return replace(found, remedy="remove from the configs what overrides the file")


def _disagreement(exam: Exam, copy: Staged) -> str | None:
    """Return the library's error, or an example of what it does otherwise than the file."""
    model, auto = exam.model, copy.loaded
    if auto.error:
        return auto.error
    texts = _beyond_the_traits(exam, all_probes() + texts_around(model.added))
    try:
        if model.format != "tokenizer.json":  # The class, not the file, decides the IDs.
            return _lost_by_the_class(exam, copy)
        if found := _other_ids_or_text(exam, copy, texts):
            return found
        inserted, bare = (
            post_processor.frame_of(auto.bare, auto.framed),
            post_processor.frame(model),
        )
    except RuntimeError as error:
        return first_line(error)
    if inserted != bare:
        return f"it puts {inserted} around a text, and the file {bare}"
    if auto.size != (size := model.backend.get_vocab_size()):
        extra = sorted(copy.ask(observed.vocabulary).keys() ^ model.backend.get_vocab().keys())
        return f"it has {auto.size:,} tokens, not {size:,}: {extra[:3]}"
    return None


def _beyond_the_traits(exam: Exam, texts: list[str]) -> list[str]:
    """The texts without the spaces that a trait leaves open, on which classes differ by design."""
    traits = exam.intended.traits
    if not traits.keys() & {"whitespace", "prefix-space"}:
        return texts
    plain = [text.lstrip() for text in all_probes()]
    if "whitespace" in traits:
        plain = [" ".join(regex.sub(r"\p{C}", " ", text).split()) for text in plain]
    return plain + list(exam.model.added_ids)


def _other_ids_or_text(exam: Exam, copy: Staged, texts: list[str]) -> str | None:
    model, added = exam.model, {token.id for token in exam.model.added}

    def differences(texts: list[str]) -> Iterator[tuple[str, str]]:
        for text, (theirs, decoded) in zip(
            texts, copy.ask(observed.round_trips, texts), strict=True
        ):
            if theirs != (ours := model.encode(text)):
                yield text, f"{show(text)} is {theirs[:8]} there and {ours[:8]} with the bare file"
            # A class may hide its own control tokens, as Whisper's does its time stamps.
            elif added.isdisjoint(ours) and not exam.intended.agree(model.decode(ours), decoded):
                yield text, f"{show(text)} decodes to {show(decoded)} there"

    for text, _ in differences(texts):
        shortest = shrink(text, lambda shorter: any(differences([shorter])))
        return next(differences([shortest]))[1]
    return None


def _lost_by_the_class(exam: Exam, copy: Staged) -> str | None:
    """Say which letters and marks the class loses, of those that the vocabulary holds."""
    model, intended = exam.model, exam.intended
    words = sorted(
        {text.strip() for text in intended.texts if regex.fullmatch(r" ?[\p{L}\p{M}]+", text)}
    )
    words = words[:: max(1, len(words) // _TOKENS_TRIED)]
    letter = next((word for word in words if word[0].isalpha() and not word.isascii()), "")[:1]
    texts = [word if word[0].isalpha() else f"{letter}{word}" for word in words]
    lost = []
    returned = (text.replace(" ", "") for _, text in copy.ask(observed.round_trips, texts))
    for ids, theirs in zip(model.encode_batch(texts), returned, strict=True):
        kept = model.decode(ids).replace(intended.suffix or " ", "").replace(" ", "")
        if model.unknown_id not in ids and _decomposed(kept) != _decomposed(theirs):
            lost.append((kept, theirs, 1))
    if len(lost) <= len(texts) // 200:
        return None
    # Lost marks do the most harm, so show one of those.
    kept, theirs, _ = min(lost, key=lambda each: each[0].isascii())
    return f"{show(kept)} comes back as {show(theirs)}{commonest_lost(iter(lost))}"


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFKD", text)
