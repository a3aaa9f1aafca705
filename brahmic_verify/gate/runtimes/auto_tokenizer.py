"""A check on what `AutoTokenizer` makes of the folder, beside what the file itself does."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import regex

from brahmic_verify.errors import (
    first_line,
    is_from_a_tokenizer_library,
    raise_if_the_machine_failed,
)
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model import configs
from brahmic_verify.gate.model.settings import ROLES, model_configs
from brahmic_verify.gate.runtimes import sibling_files
from brahmic_verify.gate.text.traits import commonest_lost, spread_over
from brahmic_verify.gate.vocabulary import file_contents, post_processor
from brahmic_verify.gate.vocabulary.token_flags import texts_around
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.observe import auto
from brahmic_verify.probes import all_probes
from brahmic_verify.runs.findings import Edit, Finding, Findings, fault, note
from brahmic_verify.runs.staging import CONFIG, StagedCopy
from brahmic_verify.text.display import listed, show, show_tokens
from brahmic_verify.tokenizer import TokenizerModel

_KEEP_CASE = Edit(CONFIG, ("do_lower_case",), False)
_KEEP_ACCENTS = Edit(CONFIG, ("keep_accents",), True)
# Each is offered as the remedy only once it has been seen to work.
_CANDIDATE_REMEDIES = (
    [Edit(CONFIG, ("clean_up_tokenization_spaces",), False)],
    [Edit(CONFIG, ("split_special_tokens",), False)],
    [_KEEP_CASE],
    [_KEEP_ACCENTS],
    [Edit(CONFIG, ("tokenizer_class",), "PreTrainedTokenizerFast")],
    [_KEEP_CASE, _KEEP_ACCENTS],
)
_ENCODERS = regex.compile(r"bert|electra|xlnet|funnel|layoutlm|mpnet|luke|fnet|canine|bird")
_TOKENS_TRIED = 1000
_FEW_WORDS = 5  # Of those. Pieces with equal scores may be chosen either way.
_FEW_LOST = 0.005  # Of those. A vocabulary has stray tokens that its own class cannot make.


def start(context: CheckContext) -> None:
    """Have the child load the folder, which takes seconds that other checks can use."""
    context.staging.unedited()


def auto_tokenizer_agrees(context: CheckContext) -> Findings:
    """Check that `AutoTokenizer` loads the folder, and gives the IDs and text that the file does.

    It is the real library, in a child process. A difference in some spaces or in a few words is a
    note, and so is `token_type_ids` for a model that takes none.

    Why it matters: A class may rebuild the pipeline from its own defaults and the config. Whoever
    loads the folder then gets other IDs than whoever loads the file.

    Example: With `clean_up_tokenization_spaces` set, "a ." decodes as "a.".

    Remedy: Make the edit that the finding names, which has been tried on a copy.
    """
    model = context.model
    copy = context.staging.unedited()
    model.normalize("")  # Raises if the file does not load, which another check reports.
    loaded = copy.loaded
    disagreement = _disagreement(context, copy)
    if disagreement:
        yield _explain_disagreement(context, loaded, disagreement)
    else:
        yield from _small_differences(context, copy)
    if loaded.error:
        return
    ids = {role: loaded.roles[role][1] if role in loaded.roles else None for role in ROLES}
    for found in configs.role_disagreements(model, ids):
        found = replace(found, example=f"{found.example}, as `AutoTokenizer` loads it")
        literal, _ = loaded.roles.get(found.cause.removeprefix("roles:"), ("", None))
        if literal and model.id_of(literal) is None:  # The class has added it, under a new ID.
            found = _under_the_configs_fault(context, found)
        yield found
    yield from _unwanted_token_type_ids(context, loaded)


def _small_differences(context: CheckContext, copy: StagedCopy) -> Findings:
    """Yield a note on each kind of difference that the comparison allowed for."""
    model = context.model
    found = []
    if model.format != "tokenizer.json":
        lost = _lost_by_the_class(context, copy, 0)
        found.append(("auto-tokenizer:letters", "loses letters of a few words", lost))
        other_cuts = _other_pieces(context, copy, 0)
        found.append(
            ("auto-tokenizer:pieces", "cuts a few words otherwise than the file", other_cuts)
        )
    elif context.intended.traits:
        spaces = _other_ids_or_text(context, copy, all_probes() + texts_around(model.added))
        found.append(
            ("auto-tokenizer:spaces", "treats some spaces otherwise than the file", spaces)
        )
    for cause, what, example in found:
        if example:
            yield note(
                cause,
                f"AutoTokenizer's {copy.loaded.class_name} {what}",
                example=example,
                remedy="load it the same way in training and in use",
            )


def _under_the_configs_fault(context: CheckContext, found: Finding) -> Finding:
    """Return a finding under the cause of a config that names a token which the file lacks."""
    if context.model.config is not None:
        for other in configs.config_matches_the_file(context):
            if isinstance(other, Finding) and other.cause == "config:no-such-token":
                return replace(found, cause=other.cause, remedy=other.remedy, edits=other.edits)
    return found


def _unwanted_token_type_ids(context: CheckContext, loaded: auto.Loaded) -> Findings:
    settings = model_configs(context.model).get("config.json", {})
    is_encoder = "type_vocab_size" in settings or _ENCODERS.search(str(settings.get("model_type")))
    if settings and not is_encoder and "token_type_ids" in loaded.inputs:
        names = [name for name in loaded.inputs if name != "token_type_ids"]
        yield note(
            "config:token-type-ids",
            "the tokenizer returns `token_type_ids`, which this model does not take",
            example="`model.generate(**tokenizer(text))` raises",
            edits=[Edit(CONFIG, ("model_input_names",), names)],
        )


def _explain_disagreement(context: CheckContext, loaded: auto.Loaded, example: str) -> Finding:
    """Return the fault, under the most exact cause that can be shown."""
    model = context.model
    what = "AutoTokenizer fails" if loaded.error else f"AutoTokenizer's {loaded.class_name} differs"
    found = fault("auto-tokenizer", what, example=example)

    # First come the causes that other checks report, so that each is reported once.
    model_configs(model)  # Raises for one that is not JSON.
    if loaded.class_name == "MistralCommonBackend" and model.format != "tekken":
        remedy = "it prefers tekken.json, so bring that up to date or remove it"
        return replace(found, cause=sibling_files.cause_of("tekken.json"), remedy=remedy)
    if model.format == "tokenizer.json" and post_processor.how_it_breaks(model):
        return replace(found, cause=post_processor.BROKEN, remedy="mend the post-processor")
    empty = [key for key, value in (model.config or {}).items() if value == "" and "_token" in key]
    if loaded.error and "unk_token" in empty:
        return replace(
            found,
            what=f"{what}, and tokenizer_config.json leaves {listed(empty)} empty",
            remedy="remove those keys, or write each token's text there",
            edits=_without_empty_roles(model),
        )
    mismatches = list(file_contents.unknown_token_exists(context))
    if loaded.error:
        mismatches += configs.configs_are_plain_utf8(context)
    if model.config is not None:
        mismatches += configs.config_matches_the_file(context)
    for other in mismatches:
        if isinstance(other, Finding):
            return replace(found, cause=other.cause, remedy=other.remedy, edits=other.edits)

    if "in `sentencepiece`" in example:
        remedy = (
            "the class makes merges from the order of the pieces, so give each piece a lower score "
            "than those before it; or learn the pieces with `brahmic-verify extend`"
        )
        return replace(found, cause="auto-tokenizer:pieces", remedy=remedy)
    for edits in _CANDIDATE_REMEDIES:
        if not _disagreement(context, StagedCopy(context.staging, edits)):
            keys = "+".join(str(edit.place[0]) for edit in edits)
            what = f"{what}, because of `{keys}`"
            return fault(f"auto-tokenizer:{keys}", what, example=example, edits=edits)
    if model.format == "tokenizer.json":
        generic = StagedCopy(context.staging, loader="PreTrainedTokenizerFast")
        if not _disagreement(context, generic):
            return fault(
                "auto-tokenizer:model_type",
                f"{what}, because `model_type` in config.json overrides `tokenizer_class`",
                example=example,
                remedy="load it with `PreTrainedTokenizerFast.from_pretrained`, "
                "or from a folder without config.json",
            )
    return replace(found, remedy="remove from the configs what overrides the file")


def _without_empty_roles(model: TokenizerModel) -> list[Edit]:
    """Return the edits that leave each role whose token is "" to the class's default."""
    edits = []
    for file, settings in (CONFIG, model.config), ("special_tokens_map.json", model.tokens_map):
        for key, entry in (settings or {}).items():
            text = entry.get("content") if isinstance(entry, dict) else entry
            if key.endswith("_token") and text == "":
                edits.append(Edit(file, (key,), remove=True))
    return edits


def _disagreement(context: CheckContext, copy: StagedCopy) -> str | None:
    """Return the library's error, or an example of what it does otherwise than the file."""
    model = context.model
    loaded = copy.loaded
    if loaded.error:
        return loaded.error
    texts = _texts_to_compare(context)
    try:
        if model.format != "tokenizer.json":  # The class, not the file, decides the IDs.
            lost = _lost_by_the_class(context, copy, _FEW_LOST)
            return lost or _other_pieces(context, copy, _FEW_WORDS)
        difference = _other_ids_or_text(context, copy, texts)
        if difference:
            return difference
        frame = post_processor.frame(model)
    except Exception as error:
        # The child sends whatever the library raised as one of these.
        if not (isinstance(error, RuntimeError) or is_from_a_tokenizer_library(error)):
            raise
        raise_if_the_machine_failed(error)
        return first_line(error)
    if loaded.frame != frame:
        return f"it puts {loaded.frame} around a text, and the file {frame}"
    size = model.backend.get_vocab_size()
    if loaded.size != size:
        extra = sorted(copy.ask(auto.vocabulary).keys() ^ model.backend.get_vocab().keys())
        return f"it has {loaded.size:,} tokens, not {size:,}: {extra[:3]}"
    return None


def _texts_to_compare(context: CheckContext) -> list[str]:
    """Return probes without the spaces that a trait leaves open, on which classes may differ."""
    traits = context.intended.traits
    own_words = context.intended.own_words(_TOKENS_TRIED)
    if not traits.keys() & {"whitespace", "prefix-space"}:
        return all_probes() + texts_around(context.model.added) + own_words
    texts = [text.lstrip() for text in all_probes()] + own_words
    if "whitespace" in traits:
        texts = [" ".join(regex.sub(r"\p{C}", " ", text).split()) for text in texts]
    return texts + list(context.model.added_ids)


def _other_ids_or_text(context: CheckContext, copy: StagedCopy, texts: list[str]) -> str | None:
    """Return a short text on which the copy and the file differ, in words, or None."""
    model = context.model
    added_ids = {token.id for token in model.added}

    def differences(texts: list[str]) -> Iterator[tuple[str, str]]:
        for text, (theirs, decoded) in zip(texts, copy.ask(auto.round_trips, texts), strict=True):
            ours = model.encode(text)
            if theirs != ours:
                yield text, f"{show(text)} is {theirs[:8]} there and {ours[:8]} with the bare file"
            elif not added_ids.isdisjoint(ours):
                continue  # A class may hide its own tokens, as Whisper's does its time stamps.
            elif not context.intended.agree(model.decode(ours), decoded):
                yield text, f"{show(text)} decodes to {show(decoded)} there"

    for text, words_on_the_whole in differences(texts):
        shortest = shrink(text, lambda shorter: any(differences([shorter])))
        _, words = next(differences([shortest]), (text, words_on_the_whole))
        return words
    return None


def _lost_by_the_class(context: CheckContext, copy: StagedCopy, allowed: float) -> str | None:
    """Return which letters and marks the class loses, if it does in over this share of words."""
    model, intended = context.model, context.intended
    words = {text.strip() for text in intended.texts if regex.fullmatch(r" ?[\p{L}\p{M}]+", text)}
    sample = spread_over(sorted(words), _TOKENS_TRIED)
    # A token that starts with a mark needs a letter to carry it.
    carrier = next((word[0] for word in sample if word[0].isalpha() and not word.isascii()), "")
    texts = [word if word[0].isalpha() else carrier + word for word in sample]
    answers = copy.ask(auto.round_trips, texts)
    lost = []
    for ids, (_, returned) in zip(model.encode_batch(texts), answers, strict=True):
        ours = model.decode(ids).replace(intended.suffix or " ", "").replace(" ", "")
        theirs = returned.replace(" ", "")
        if model.unknown_id not in ids and _decomposed(ours) != _decomposed(theirs):
            lost.append((ours, theirs, 1))
    if len(lost) <= allowed * len(texts):
        return None
    # Lost marks do the most harm, so show one of those.
    ours, theirs, _ = min(lost, key=lambda each: each[0].isascii())
    return f"{show(ours)} comes back as {show(theirs)}{commonest_lost(lost)}"


def _other_pieces(context: CheckContext, copy: StagedCopy, allowed: int) -> str | None:
    """Return an example if the class cuts over so many of the model's words otherwise, or None."""
    model = context.model
    if model.format != "sentencepiece":
        return None
    words = context.intended.own_words(_TOKENS_TRIED)
    differing = []
    for word, ids, pieces in zip(
        words, model.encode_batch(words), copy.ask(auto.pieces, words), strict=True
    ):
        ours, theirs = model.spell(ids), list(map(model.bytes_of, pieces))
        # A class may change the text, or its first space. That is no other cut of the same text.
        if ours != theirs and b"".join(ours) == b"".join(theirs):
            differing.append((word, ours, theirs))
    if len(differing) <= allowed:
        return None
    word, ours, theirs = min(differing, key=lambda each: len(each[0]))
    return (
        f"{show(word)} is {show_tokens(theirs)} there and {show_tokens(ours)} in `sentencepiece`, "
        f"and {len(differing):,} of {len(words):,} of its own words differ"
    )


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFKD", text)
