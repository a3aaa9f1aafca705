"""What `transformers.AutoTokenizer` makes of the folder, beside what the file itself does."""

import json
import os
import tempfile
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import regex

from brahmic_verify.diagnose import configs, post_processor, siblings
from brahmic_verify.diagnose.added_tokens import texts_around
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.diagnose.findings import Edit, Finding, Findings, fault, note
from brahmic_verify.diagnose.post_processor import Frame
from brahmic_verify.diagnose.traits import commonest_lost
from brahmic_verify.errors import MissingInputError, first_line, panics_as_errors
from brahmic_verify.files import read_whole
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel, folder

_CONFIG = "tokenizer_config.json"
# Each is offered as the remedy only once it has been seen to work.
_CANDIDATE_EDITS = (
    Edit(_CONFIG, ("clean_up_tokenization_spaces",), False),
    Edit(_CONFIG, ("split_special_tokens",), False),
    Edit(_CONFIG, ("do_lower_case",), False),
    Edit(_CONFIG, ("keep_accents",), True),
    Edit(_CONFIG, ("tokenizer_class",), "PreTrainedTokenizerFast"),
)
_ENCODERS = regex.compile(r"bert|electra|xlnet|funnel|layoutlm|mpnet|luke|fnet|canine|bird")
_TOKENS_TRIED = 1000


@dataclass(frozen=True)
class AutoLoad:
    error: str | None = None
    class_name: str = ""
    disagreement: str | None = None
    minor_disagreement: str | None = None  # One that follows from a trait.
    roles: dict[str, tuple[str | None, int | None]] = field(default_factory=dict)  # Text and ID.
    inserted: Frame = ([], [])  # By default.
    inputs: Sequence[str] = ()  # What it hands the model.


def auto_load(exam: Exam) -> AutoLoad:
    if "auto_map" in (exam.model.config or {}):
        raise MissingInputError(
            "its config has `auto_map`, and code that comes with a tokenizer is never run; "
            "load it by hand if you trust it"
        )
    return exam.once("auto", lambda: _loaded(exam))


def auto_tokenizer_agrees(exam: Exam) -> Findings:
    model, settings = exam.model, configs.model_configs(exam.model).get("config.json", {})
    # Without a tokenizer_config.json, the model's type chooses the class.
    has_config = model.config is not None or "model_type" in settings
    exam.require(has_config, "it has no config beside it")
    exam.require(model.format not in ("tiktoken", "gguf"), "`AutoTokenizer` does not load it alone")
    auto = auto_load(exam)
    if auto.error or auto.disagreement:
        yield _of_disagreement(exam, auto)
    elif auto.minor_disagreement:
        yield note(
            "auto-tokenizer:spaces",
            f"AutoTokenizer's {auto.class_name} treats some spaces otherwise than the file",
            example=auto.minor_disagreement,
            remedy="load it the same way in training and in use",
        )
    if auto.error:
        return
    loaded = {role: id_ for role, (_, id_) in auto.roles.items()}
    for found in configs.role_disagreements(model, loaded):
        yield replace(found, example=f"{found.example}, as `AutoTokenizer` loads it")
    is_encoder = "type_vocab_size" in settings or _ENCODERS.search(str(settings.get("model_type")))
    if settings and not is_encoder and "token_type_ids" in auto.inputs:
        names = [name for name in auto.inputs if name != "token_type_ids"]
        yield note(
            "config:token-type-ids",
            "the tokenizer returns `token_type_ids`, which this model does not take",
            example="`model.generate(**tokenizer(text))` raises",
            edits=[Edit(_CONFIG, ("model_input_names",), names)],
        )


def _of_disagreement(exam: Exam, auto: AutoLoad) -> Finding:
    what = "AutoTokenizer fails" if auto.error else f"AutoTokenizer's {auto.class_name} differs"
    found = fault("auto-tokenizer", what, example=str(auto.error or auto.disagreement))
    if auto.class_name == "MistralCommonBackend" and exam.model.format != "tekken":
        remedy = "it prefers tekken.json, so bring that up to date or remove it"
        return replace(found, cause=siblings.cause_of("tekken.json"), remedy=remedy)
    if exam.model.format == "tokenizer.json" and post_processor.breakage(exam.model):
        return replace(found, cause=post_processor.BROKEN, remedy="mend the post-processor")
    mismatches = configs.config_matches_the_file(exam) if exam.model.config is not None else ()
    if mismatch := next((each for each in mismatches if isinstance(each, Finding)), None):
        return replace(found, cause=mismatch.cause, remedy=mismatch.remedy, edits=mismatch.edits)
    for edits in (*([edit] for edit in _CANDIDATE_EDITS), _CANDIDATE_EDITS[2:4]):
        if _is_sound(_loaded(exam, edits)):
            keys = "+".join(str(edit.place[0]) for edit in edits)
            what = f"{what}, because of `{keys}`"
            return fault(f"auto-tokenizer:{keys}", what, example=found.example, edits=edits)
    if exam.model.format == "tokenizer.json" and _is_sound(_loaded(exam, generic=True)):
        return replace(
            found,
            cause="auto-tokenizer:model_type",
            what=f"{what}, because `model_type` in config.json overrides `tokenizer_class`",
            remedy="load it with `PreTrainedTokenizerFast.from_pretrained`, "
            "or from a folder without config.json",
        )
    return replace(found, remedy="remove from the configs what overrides the file")


def _is_sound(auto: AutoLoad) -> bool:
    return not (auto.error or auto.disagreement)


@contextmanager
def _staged(model: TokenizerModel, edits: Sequence[Edit]) -> Iterator[Path]:
    """A copy of the folder's data files, so that its code is out of reach even by accident."""
    source = model.path.parent
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        is_the_folders = model.path in folder.files_in(source, folder.TOKENIZER_FILES)
        wanted = folder.READ_BY_TRANSFORMERS if is_the_folders else folder.CONFIGS
        for path in folder.files_in(source, wanted):
            copy = stage / path.relative_to(source)
            copy.parent.mkdir(exist_ok=True)
            if path.is_file():
                copy.write_bytes(path.read_bytes())
        if model.format == "tokenizer.json":
            (stage / "tokenizer.json").write_bytes(model.tokenizer_json())
        elif not is_the_folders:
            (stage / "tokenizer.model").write_bytes(read_whole(model.path))
        if edits:
            changed = (model.config or {}) | {str(edit.place[0]): edit.value for edit in edits}
            (stage / _CONFIG).write_text(json.dumps(changed))
        yield stage


def _loaded(exam: Exam, edits: Sequence[Edit] = (), *, generic: bool = False) -> AutoLoad:
    model, _ = exam.model, exam.design  # A file that does not load is another check's finding.
    with _staged(model, edits) as stage, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        os.environ.setdefault("TRANSFORMERS_NO_ADVISORY_WARNINGS", "1")
        import transformers

        loader: Any = (
            transformers.PreTrainedTokenizerFast if generic else transformers.AutoTokenizer
        )
        try:
            with panics_as_errors():
                auto = loader.from_pretrained(stage, local_files_only=True, trust_remote_code=False)
                return _compared(exam, auto)
        except Exception as error:
            return AutoLoad(first_line(error).replace(str(stage), str(model.path.parent)))


def _compared(exam: Exam, auto: Any) -> AutoLoad:
    model = exam.model
    inserted = post_processor.frame_of(auto.encode("a", add_special_tokens=False), auto.encode("a"))
    roles = {
        role: (getattr(auto, f"{role}_token"), getattr(auto, f"{role}_token_id"))
        for role in configs.ROLES
    }
    found = AutoLoad(None, type(auto).__name__, None, None, roles, inserted, auto.model_input_names)
    if model.format != "tokenizer.json":  # The class, not the file, decides the IDs.
        return replace(found, disagreement=_lost_by_the_class(exam, auto))
    texts = all_probes() + texts_around(model.added)
    if disagreement := _other_ids_or_text(exam, auto, _beyond_the_traits(exam, texts)):
        return replace(found, disagreement=disagreement)
    if inserted != (bare := post_processor.frame(model)):
        return replace(found, disagreement=f"it puts {inserted} around a text, and the file {bare}")
    if len(auto) != (size := model.backend.get_vocab_size()):
        extra = sorted(set(auto.get_vocab()) ^ set(model.backend.get_vocab()))
        return replace(
            found, disagreement=f"it has {len(auto):,} tokens, not {size:,}: {extra[:3]}"
        )
    minor = _other_ids_or_text(exam, auto, texts) if exam.design.traits else None
    return replace(found, minor_disagreement=minor)


def _beyond_the_traits(exam: Exam, texts: list[str]) -> list[str]:
    """The texts without the spaces that a trait leaves open, on which classes differ by design."""
    traits = exam.design.traits
    if not traits.keys() & {"whitespace", "prefix-space"}:
        return texts
    plain = [text.lstrip() for text in all_probes()]
    if "whitespace" in traits:
        plain = [" ".join(regex.sub(r"\p{C}", " ", text).split()) for text in plain]
    return plain + list(exam.model.added_ids)


def _other_ids_or_text(exam: Exam, auto: Any, texts: Sequence[str]) -> str | None:
    model, added = exam.model, {token.id for token in exam.model.added}

    def describe(text: str) -> str | None:
        ours = model.encode(text)
        theirs = auto.encode(text, add_special_tokens=False, verbose=False)
        if theirs != ours:
            return f"{show(text)} is {theirs[:8]} there and {ours[:8]} with the bare file"
        # A class may hide its own control tokens, as Whisper's does its time stamps.
        decoded = auto.decode(ours) if added.isdisjoint(ours) else None
        if decoded is not None and not exam.design.agree(model.decode(ours), decoded):
            return f"{show(text)} decodes to {show(decoded)} there"
        return None

    text = next(filter(describe, texts), None)
    return None if text is None else describe(shrink(text, lambda t: describe(t) is not None))


def _lost_by_the_class(exam: Exam, auto: Any) -> str | None:
    """Say which letters and marks the class loses, of those that the vocabulary holds."""
    model, design = exam.model, exam.design
    words = sorted(
        {text.strip() for text in design.texts if regex.fullmatch(r" ?[\p{L}\p{M}]+", text)}
    )
    words = words[:: max(1, len(words) // _TOKENS_TRIED)]
    letter = next((word for word in words if word[0].isalpha() and not word.isascii()), "")[:1]
    texts = [word if word[0].isalpha() else f"{letter}{word}" for word in words]
    lost = []
    for text, ids in zip(texts, model.encode_batch(texts), strict=True):
        kept = model.decode(ids).replace(design.suffix or " ", "").replace(" ", "")
        theirs = auto.decode(auto.encode(text, add_special_tokens=False)).replace(" ", "")
        if model.unknown_id not in ids and _decomposed(kept) != _decomposed(theirs):
            lost.append((kept, theirs, 1))
    if len(lost) <= len(texts) // 200:
        return None
    # Lost marks do the most harm, so show one of those.
    kept, theirs, _ = min(lost, key=lambda each: each[0].isascii())
    return f"{show(kept)} comes back as {show(theirs)}{commonest_lost(iter(lost))}"


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFKD", text)
