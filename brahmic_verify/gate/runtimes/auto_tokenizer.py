"""A check on what `AutoTokenizer` makes of the folder, beside what the file itself does."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from brahmic_verify.gate.calls import suspects
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.roles import role_disagreements
from brahmic_verify.gate.runtimes import class_differences
from brahmic_verify.gate.runtimes.class_differences import Difference
from brahmic_verify.observe import auto, tokenizer_calls
from brahmic_verify.observe.outcomes import Outcome
from brahmic_verify.runs.findings import Edit, Finding, Findings, fault, note
from brahmic_verify.runs.staging import CONFIG, StagedCopy
from brahmic_verify.text.display import listed
from brahmic_verify.tokenizer import TokenizerModel, folder

_KEEP_CASE = Edit(CONFIG, ("do_lower_case",), False)
_KEEP_ACCENTS = Edit(CONFIG, ("keep_accents",), True)
# Each is offered as the remedy only once it has been seen to work.
_SETTINGS_TO_TRY = (
    [Edit(CONFIG, ("clean_up_tokenization_spaces",), False)],
    [Edit(CONFIG, ("split_special_tokens",), False)],
    [_KEEP_CASE],
    [_KEEP_ACCENTS],
)
_OTHER_EXPERIMENTS = 30
# Once one of these is found, `AutoTokenizer` can be expected to differ from the file.
_KNOWN_CAUSES = (
    *("post-processor:template", "model:raises", "model:wrong-unknown", "config:no-such-token"),
    Edit("special_tokens_map.json", ()).setting,
)
_STOP_IT_LOADING = ("config:byte-order-mark", "model-config:refused", "error: ")


def start(context: CheckContext) -> None:
    """Have the child load the folder, which takes seconds that other checks can use."""
    context.staging.unedited()


def auto_tokenizer_agrees(context: RunContext) -> Findings:
    """Check that `AutoTokenizer` loads the folder, and gives the IDs and text that the file does.

    It is the real library, in a child process. A difference in some spaces or in a few words is a
    note, and so is `token_type_ids` for a model that takes none.

    Why it matters: A class may rebuild the pipeline from its own defaults and the config. Whoever
    loads the folder then gets other IDs than whoever loads the file.

    Example: With `clean_up_tokenization_spaces` set, "a ." decodes as "a.".

    Remedy: Load the tokenizer in the same way in training and in use, and make the configs say so.
    """
    model = context.model
    copy = context.staging.unedited()
    model.normalize("")  # Raises if the file does not load, which another check reports.
    loaded = copy.loaded
    difference = class_differences.first_difference(context, copy)
    if difference:
        yield _explained(context, loaded, difference)
    else:
        yield from class_differences.small_differences(context, copy)
    if loaded.error:
        return
    ids = {role: loaded.roles[role][1] if role in loaded.roles else None for role in settings.ROLES}
    for found in role_disagreements(context, ids):
        found = replace(found, example=f"{found.example}, as `AutoTokenizer` loads it")
        literal, _ = loaded.roles.get(found.cause.removeprefix("roles:"), ("", None))
        if literal and model.id_of(literal) is None:  # The class has added it, under a new ID.
            found = replace(found, explained_by=["config:no-such-token"])
        yield found
    yield from _unwanted_token_type_ids(context, loaded)


def _unwanted_token_type_ids(context: CheckContext, loaded: auto.Loaded) -> Findings:
    if "token_type_ids" not in loaded.inputs:
        return
    config, described = settings.with_defaults(context), settings.described(context)
    tasks = described.tasks_of_its_type if described else frozenset()
    is_an_encoder = "type_vocab_size" in config or tasks & {"MASKED_LM", "MULTIPLE_CHOICE"}
    if config and not is_an_encoder:
        names = [name for name in loaded.inputs if name != "token_type_ids"]
        yield note(
            "config:token-type-ids",
            "the tokenizer returns `token_type_ids`, which this model does not take",
            example="`model.generate(**tokenizer(text))` raises",
            edits=[Edit(CONFIG, ("model_input_names",), names)],
        )


def _explained(context: RunContext, loaded: auto.Loaded, difference: Difference) -> Finding:
    """Return the fault, under the most exact cause that an experiment shows."""
    model = context.model
    what = "AutoTokenizer fails" if loaded.error else f"AutoTokenizer's {loaded.class_name} differs"
    found = fault(
        "auto-tokenizer",
        f"{what}{difference.extent}",
        example=difference.example,
        remedy=f"remove from {CONFIG} what overrides the file",
        explained_by=_KNOWN_CAUSES,
        crashes=difference.raises,
    )
    if loaded.error:
        numbers = (f"model-config:{key}" for key in settings.NUMBER_KEYS)
        found = replace(found, explained_by=[*_KNOWN_CAUSES, *_STOP_IT_LOADING, *numbers])
    if loaded.class_name == "MistralCommonBackend" and model.format != "tekken":
        remedy = "it prefers tekken.json, so bring that up to date or remove it"
        return replace(found, cause="files:tekken.json", remedy=remedy)
    empty = [key for key, value in (model.config or {}).items() if value == "" and "_token" in key]
    if loaded.error and "unk_token" in empty:
        return replace(
            found,
            what=f"{what}, and tokenizer_config.json leaves {listed(empty)} empty",
            remedy="remove those keys, or write each token's text there",
            edits=_without_empty_roles(model),
            explained_by=(),
        )
    if context.has_reported(found.explained_by):
        return found
    if difference.is_in_the_pieces:
        remedy = (
            "the class makes merges from the order of the pieces, so give each piece a lower score "
            "than those before it; or learn the pieces with `brahmic-verify extend`"
        )
        return replace(found, cause="auto-tokenizer:pieces", remedy=remedy)
    return _by_experiment(context, found, what, difference)


def _by_experiment(
    context: RunContext, found: Finding, what: str, difference: Difference
) -> Finding:
    def agrees(copy: StagedCopy) -> bool:
        return class_differences.first_difference(context, copy) is None

    def by_one_setting(*, but_for: str = "") -> Finding | None:
        trace = context.staging.unedited().loaded.trace
        failure = Outcome("", "", difference.example, trace=trace)
        others = suspects.edits_to_try(context.model.path.parent, folder.TOKENIZER_CONFIGS, failure)
        for edit in islice(others, _OTHER_EXPERIMENTS if difference.raises else 0):
            if edit.where != but_for and agrees(StagedCopy(context.staging, [edit])):
                words = f"{what}, because of `{edit.where}` in {edit.file}"
                return replace(found, what=words, remedy="", edits=[edit], is_a_guess=True)
        return None

    for edits in _known_remedies(context):
        if agrees(StagedCopy(context.staging, edits)):
            # The generic class ignores a bad setting, and with it all else that the class does.
            is_generic = edits[0].value == "PreTrainedTokenizerFast"
            setting = by_one_setting(but_for="tokenizer_class") if is_generic else None
            if setting:
                return setting
            keys = "+".join(str(edit.place[0]) for edit in edits)
            what = f"{what}, because of `{keys}` in {CONFIG}{difference.extent}"
            return replace(found, cause=f"auto-tokenizer:{keys}", what=what, remedy="", edits=edits)
    is_json = context.model.format == "tokenizer.json"
    if is_json and agrees(StagedCopy(context.staging, loader="PreTrainedTokenizerFast")):
        return replace(
            found,
            cause="auto-tokenizer:model_type",
            what=f"{what}, because `model_type` in config.json overrides `tokenizer_class`",
            remedy="load it with `PreTrainedTokenizerFast.from_pretrained`, "
            "or from a folder without config.json",
        )
    return by_one_setting() or found


def _known_remedies(context: RunContext) -> Iterator[list[Edit]]:
    """Yield the edits that most often cure it. The model's own class comes before any other."""
    yield from _SETTINGS_TO_TRY
    is_a_translator = "src_lang" in (context.model.config or {})
    for name in context.staging.unedited().ask(tokenizer_calls.fitting_classes, is_a_translator):
        yield [Edit(CONFIG, ("tokenizer_class",), name)]
    yield [_KEEP_CASE, _KEEP_ACCENTS]


def _without_empty_roles(model: TokenizerModel) -> list[Edit]:
    """Return the edits that leave each role whose token is "" to the class's default."""
    edits = []
    for file, config in (CONFIG, model.config), ("special_tokens_map.json", model.tokens_map):
        for key, entry in (config or {}).items():
            text = entry.get("content") if isinstance(entry, dict) else entry
            if key.endswith("_token") and text == "":
                edits.append(Edit(file, (key,), remove=True))
    return edits
