"""Checks on how the tokenizer treats text, beside its baseline."""

from dataclasses import replace

from brahmic_verify.assets import registry
from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate.baseline import moved_ids
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.corpus import survey as corpus_survey
from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import Difference
from brahmic_verify.measure.encoding import encoded
from brahmic_verify.measure.roundtrip import changes
from brahmic_verify.measure.tally import Tally, count, percent_change
from brahmic_verify.probes import all_probes
from brahmic_verify.runs.findings import Finding, Findings, Measured, Severity, Table, fault, note
from brahmic_verify.runs.settings import NEEDS_A_BASELINE
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.display import counted, printable, show, show_tokens, some
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import TokenizerModel

TEXTS = {"flores200": "FLORES-200", "corpus": "your corpus", "embedded": "the embedded profile"}
_IF_RETRAINED = "none, if the model is trained further; --max-resegmented 0 makes this a fault"
_IF_NOT_CHOSEN = "none is needed; to hold it to an earlier release, pass --tokenizer-baseline"


def traits(context: RunContext) -> Findings:
    """Check that it changes text by design only as its baseline does, and never if it is lossless.

    It also lists those changes, such as lower-casing, for the top of the report.

    Why it matters: A model that was trained with the baseline expects text to be treated as before.

    Example: The new release applies NFKC, and the baseline did not.

    Remedy: Remove the step, or accept the change as a known failure.
    """
    own = context.intended.traits
    yield Measured(None, details={"traits": [printable(trait.words) for trait in own.values()]})
    inherited = context.baseline.intended.traits if context.baseline else None
    for key, trait in own.items():
        changed = changes(context.model, [trait.witness])
        if inherited is not None and key not in inherited:
            objection = "which the baseline does not"
            remedy = "undo that, or accept the change"
        elif context.lossless and changed:
            objection = "and you asked for a lossless tokenizer"
            remedy = "remove that step, or allow loss"
        else:
            continue
        example = str(changed[0]) if changed else show(trait.witness)
        yield fault(
            f"trait:{key}", f"it {trait.words}, {objection}", example=example, remedy=remedy
        )


def vocabulary_and_merges(context: RunContext) -> Findings:
    """Check that the baseline's tokens keep their IDs, and list what was added and removed.

    Moved IDs are a note with `--allow-new-ids`, for a build whose manifest says that it renumbered,
    and against a baseline that is another tokenizer altogether. Other differences are notes.

    Why it matters: A trained model reads each ID as the token that it was in training.

    Example: The vocabulary was sorted after new tokens were added, and every word has moved.

    Remedy: Keep the IDs. Or move the model's rows with `brahmic-verify transplant`, and pass
    `--allow-new-ids`.
    """
    found = context.workspace.difference_from(_require_baseline(context))
    added, removed = structure.script_counts(found.added), structure.script_counts(found.removed)
    scripts = [script for script, _ in (added + removed).most_common(30)]
    rows = [{"script": s, "added": added[s], "removed": removed[s]} for s in scripts]
    yield Table("Tokens against the baseline", rows, _caption(context))
    sizes = f"{len(found.added):,} added, {len(found.removed):,} removed"
    yield Measured(sizes, ", ".join(found.beyond_special_tokens()))
    if context.baseline is None:
        return
    yield from moved_ids.ordinary_ids(context)
    others = _other_differences(found, context.baseline.model, context.model)
    if others:
        yield note(
            "baseline:changes",
            "it differs from the baseline",
            example=", ".join(others),
            remedy="none, if that is meant",
        )


def _other_differences(found: Difference, old: TokenizerModel, new: TokenizerModel) -> list[str]:
    """Return a few words on each difference but moved IDs, which have their own finding."""
    others = [each for each in found.beyond_special_tokens() if not each.endswith("renumbered")]
    old_flags = {token.content: replace(token, id=0) for token in old.added}
    kept = [token for token in new.added if token.content in old_flags]
    if any(replace(token, id=0) != old_flags[token.content] for token in kept):
        others.append("other flags on added tokens")
    return others


def segmentation(context: RunContext, text: str) -> Findings:
    """Check that few enough texts are cut into other pieces than by the baseline.

    The limit is `--max-resegmented`, in percent. By default it is 100, and any change is a note.

    Why it matters: A trained model has not seen the new sequences, even if every ID has stayed.

    Example: One new merge joins two pieces of a common English word.

    Remedy: Train the model further, or remove the change. Set the limit to 0 for a release that
    must not change any text's IDs.
    """
    baseline = _require_baseline(context)
    if text == "flores200":  # Word counts have no sentences to compare, so ask for the text.
        for code in context.settings.flores_languages:
            context.workspace.corpus(text, code)
    pairs = _paired_tallies(context, baseline, text).values()
    documents = sum(ours.documents for ours, _ in pairs)
    differing = documents - sum(ours.agreeing(theirs) for ours, theirs in pairs)
    percent = 100 * differing / documents
    yield Measured(percent)
    what = f"{percent:.1f}% of texts are cut differently than by the baseline"
    where = "our probes" if text == "embedded" else TEXTS[text]
    example = f"{differing:,} of {documents:,}, in {where}"
    if percent > context.settings.max_resegmented:
        remedy = "undo the change, or raise --max-resegmented (`tokenizer_max_resegmented`)"
        yield _over_a_limit(context, what, example, remedy, {"percent of texts": percent})
    elif context.baseline and differing:
        yield note("baseline:cuts", what, example=example, remedy=_IF_RETRAINED)
    elif context.baseline and text == "embedded":
        yield from _recut_tokens(context, context.baseline)


def _recut_tokens(context: RunContext, baseline: CheckContext) -> Findings:
    """Yield a finding if the text of the baseline's own tokens is now cut differently.

    That shows a change which is too small for any probe to meet.
    """
    old, new = baseline.model, context.model
    if old.digest == new.digest:
        return
    texts = baseline.intended.learned
    recut = []
    for (text, old_ids), (_, new_ids) in zip(encoded(old, texts), encoded(new, texts), strict=True):
        if old.spell(old_ids) != new.spell(new_ids):
            recut.append(text)
    if not recut:
        return
    before, now = show_tokens(old.pieces(recut[0])), show_tokens(new.pieces(recut[0]))
    yield Finding(
        Severity.NOTE if context.settings.max_resegmented else Severity.FAULT,
        "baseline:cuts",
        f"{len(recut) / len(texts):.2%} of the baseline's own words are cut differently",
        example=f"{show(recut[0])} was {before} and is {now}",
        remedy=_IF_RETRAINED,
        offenders=recut,
    )


def fertility(context: RunContext, text: str) -> Findings:
    """Check that no language needs many more tokens than under the baseline.

    The limit is `--max-fertility-increase`, in percent. By default it is 1.

    Why it matters: More tokens a word cost that language money, speed and room in the context.

    Example: Rare tokens were swapped for Hindi ones, and Vietnamese now needs 20% more.

    Remedy: Keep the tokens that the language needs, or raise the limit if the trade is meant.
    """
    baseline = _require_baseline(context)
    caption = _caption(context)
    if text == "embedded":
        context.require(context.settings.baseline, NEEDS_A_BASELINE)
        caption += " The figures are tokens per pre-token."
    rows = []
    increases = {}
    for code, (ours, theirs) in _fertilities(context, baseline, text).items():
        if theirs:
            name = language_name(code)
            increases[name] = percent_change(ours, theirs)
            row = {"language": name, "fertility": ours, "baseline": theirs}
            rows.append(row | {"change %": increases[name]})
    yield Table(f"Fertility against the baseline, on {TEXTS[text]}", rows, caption)
    yield Measured(max(increases.values(), default=0))
    limit = context.settings.max_fertility_increase
    worst_first = sorted(increases.items(), key=lambda item: -item[1])
    worse = {name: increase for name, increase in worst_first if increase > limit}
    if worse:
        yield _over_a_limit(
            context,
            f"it needs over {limit:g}% more tokens in {counted(len(worse), 'language')}",
            some((f"{name} {increase:+.1f}%" for name, increase in worse.items()), most=8),
            "undo the change, or raise --max-fertility-increase "
            "(`tokenizer_max_fertility_increase`)",
            worse,
        )


def _over_a_limit(
    context: RunContext, what: str, example: str, remedy: str, sizes: dict[str, float]
) -> Finding:
    """Return a fault if the user chose the baseline, and otherwise a note."""
    if context.settings.baseline:
        found = fault("", what, example=example, remedy=remedy, sizes=sizes)
        if _is_a_conversion_of_the_baseline(context):
            remedy = "set `tokenizer.ggml.pre` to a pattern that splits text as the baseline does"
            cause = "gguf:encoding" if context.model.header.get("pre") else "gguf:pre"
            return replace(found, cause=cause, remedy=remedy)
        return found
    # The run brought a baseline of its own. The user changed nothing, and has nothing to undo.
    what = f"beside {_baseline_title(context)}, {what}"
    return note("", what, example=example, remedy=_IF_NOT_CHOSEN)


def _is_a_conversion_of_the_baseline(context: RunContext) -> bool:
    """Return whether this is a GGUF file with all of the baseline's tokens and merges."""
    if context.model.format != "gguf" or context.baseline is None:
        return False
    old, new = context.baseline.model, context.model
    return old.kind == "BPE" and old.merges == new.merges and old.vocab.items() <= new.vocab.items()


def _require_baseline(context: RunContext) -> str:
    """Return the workspace's name for the baseline, or end a check that has none."""
    if context.workspace.baseline is None:
        raise WrongKindError(NEEDS_A_BASELINE)
    return context.workspace.baseline


def _baseline_title(context: RunContext) -> str:
    return registry().title(context.settings.baseline or _require_baseline(context))


def _caption(context: RunContext) -> str:
    return f"The baseline is {_baseline_title(context)}."


def _paired_tallies(context: RunContext, baseline: str, text: str) -> dict[str, list[Tally]]:
    """Return our tally and the baseline's, by language."""
    workspace = context.workspace
    names = (UNDER_TEST, baseline)
    if text == "embedded":
        return {"": [count(workspace.tokenizer(name), all_probes()) for name in names]}
    pairs = {}
    if text == "flores200":
        for code in context.settings.flores_languages:
            pairs[code] = [workspace.raw_tally(name, text, code) for name in names]
    else:
        for code in corpus_survey.survey(workspace).by_language():
            pairs[code] = [corpus_survey.sample_tally(workspace, name, code) for name in names]
    return pairs


def _fertilities(context: RunContext, baseline: str, text: str) -> dict[str, list[float]]:
    """Return our fertility and the baseline's, by language."""
    if text != "embedded":
        pairs = _paired_tallies(context, baseline, text)
        return {code: [tally.tokens_per_word for tally in pair] for code, pair in pairs.items()}
    workspace = context.workspace
    found = {}
    for code, language in workspace.profile.languages.items():
        pre_tokens = sum(language.counts.values())
        found[code] = [
            workspace.profile_fires(name, code, fast=False).total() / pre_tokens
            for name in (UNDER_TEST, baseline)
        ]
    return found
