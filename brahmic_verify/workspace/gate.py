"""The diagnostics of a run: each made once, and each cause reported by one check alone."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass

from brahmic_verify.diagnose import (
    added_tokens,
    auto_tokenizer,
    chat,
    configs,
    dead_tokens,
    languages,
    long_runs,
    post_processor,
    round_trips,
    siblings,
    tables,
    vocabulary,
)
from brahmic_verify.diagnose.exam import Exam, Result
from brahmic_verify.diagnose.findings import Finding, Findings, Measured
from brahmic_verify.diagnose.losses import losses
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.measure.sample import Sample
from brahmic_verify.text.languages import FLORES_BY_SCRIPT, corpus_of
from brahmic_verify.workspace import user_corpus
from brahmic_verify.workspace.measurements import Workspace

Diagnostic = Callable[..., Findings]


@dataclass(kw_only=True)
class Gate(Exam):
    """An exam that can reach the run's corpora."""

    workspace: Workspace

    @property
    def has_lossy_traits(self) -> bool:
        with suppress(InputError):
            return bool(self.design.traits.keys() - {"canonical", "prefix-space"})
        return False

    def shared(self, name: str, compute: Callable[[], Result]) -> Result:
        return self.workspace.once("exam", name, compute=compute)

    def findings(self, diagnostic: Diagnostic, *case: str) -> list[Finding | Measured]:
        key = ("findings", check_id(diagnostic, *case))
        return self.workspace.once(*key, compute=lambda: list(diagnostic(self, *case)))

    def owner(self, cause: str, asking: str, running: Collection[str]) -> str:
        """The check that reports a cause: the first that meets it, of those in this run."""
        for diagnostic, *case in _ROOT_CAUSES_FIRST:
            id_ = check_id(diagnostic, *case)
            if id_ == asking:
                break
            with suppress(InputError):
                found = self.findings(diagnostic, *case) if id_ in running else []
                if any(isinstance(f, Finding) and f.is_fault and f.cause == cause for f in found):
                    return id_
        return asking


def gate_of(workspace: Workspace) -> Gate:
    def make() -> Gate:
        return Gate(workspace.tokenizer(), workspace.settings.lossless, workspace=workspace)

    return workspace.remembered(("gate",), make)


def check_id(diagnostic: Diagnostic, *case: str) -> str:
    """A diagnostic has the name of the check that runs it."""
    return "/".join(["health", diagnostic.__name__.replace("_", "-"), *case])


def traits(gate: Gate) -> Findings:
    workspace = gate.workspace
    baseline = workspace.tokenizer(workspace.baseline) if workspace.settings.baseline else None
    return round_trips.traits_are_allowed(gate, baseline)


def own_languages(gate: Gate) -> list[str]:
    """Those that the user names, and for each script of the vocabulary the one it knows best."""

    def find() -> list[str]:
        own = list(gate.workspace.settings.chosen_languages)
        for script in languages.own_scripts(gate.design):
            words = {}
            for code in FLORES_BY_SCRIPT.get(script, ()):
                with suppress(MissingInputError):
                    words[code] = _commonest(gate.workspace.sample("flores200", code))
            own += [languages.best_known(gate.design, words)] if words else []
        return list(dict.fromkeys(own))

    return gate.workspace.once("own-languages", compute=find)


def _words(sample: Sample) -> Counter[str]:
    words = Counter[str]()
    for text, times in zip(sample.texts, sample.weights.tolist(), strict=True):
        for word in text.split():
            words[word] += times
    return words


def _commonest(sample: Sample) -> dict[str, int]:
    return dict(_words(sample).most_common(2000))


def _cannot_damage(gate: Gate) -> bool:
    """Whether the round trips on every code point leave nothing for the words to show."""
    design = gate.design
    steps_lose = any(j.objection or j.traits.keys() - {"canonical"} for j in design.normalizer)
    return not (steps_lose or design.has_unknown or tables.needed_bytes(gate.model)) and (
        tables.missing_bytes(gate.model) is not None
    )


def metrics_on_flores(gate: Gate) -> Findings:
    """Damage to the tokenizer's own languages."""
    if _cannot_damage(gate):
        return
    for code in own_languages(gate):
        sample, damage = gate.workspace.sample(corpus_of(code), code), languages.Damage(gate.design)
        if sample.is_whole:
            damage.add_documents(sample.texts)
        else:
            damage.add_words(_words(sample))
        yield from damage.faults(code, lossless=gate.lossless)


def corpus_comes_back(gate: Gate) -> Findings:
    """Loss that no trait explains, on the sample; then damage, counted in every document."""
    sampled = user_corpus.survey(gate.workspace).by_language()
    unexplained = losses(gate.design, [text for texts in sampled.values() for text in texts])
    damage = {code: languages.Damage(gate.design) for code in sampled}
    if unexplained or not _cannot_damage(gate):
        for code, texts in user_corpus.documents(gate.workspace):
            damage.setdefault(code, languages.Damage(gate.design)).add_documents(texts)
    counted = [f for code, d in damage.items() for f in d.faults(code, lossless=gate.lossless)]
    yield from {found.cause: found for found in [*unexplained, *counted]}.values()


def metrics_on_the_corpus(gate: Gate) -> Findings:
    """Metrics of text that is damaged mean nothing."""
    return iter(gate.findings(corpus_comes_back))


# The diagnostics that can meet a cause which another meets too.
_ROOT_CAUSES_FIRST: list[tuple[Diagnostic, *tuple[str, ...]]] = [
    (vocabulary.merges_name_real_tokens,),
    (vocabulary.unknown_token_exists,),
    (vocabulary.every_byte_has_a_token,),
    (vocabulary.each_token_has_one_id,),
    (vocabulary.ids_have_no_gaps,),
    (round_trips.normalizer_keeps_text,),
    (round_trips.probes_come_back,),
    (round_trips.every_code_point_comes_back,),
    *((round_trips.random_text_comes_back, name) for name in round_trips.ALPHABETS),
    (round_trips.long_sequence_comes_back,),
    (added_tokens.control_tokens_hold_at_boundaries,),
    (post_processor.post_processor_keeps_the_text,),
    (configs.config_matches_the_file,),
    (configs.model_config_fits,),
    (siblings.tokenizer_files_agree,),
    (chat.chat_template_tags_are_tokens,),
    (chat.chat_template_keeps_the_messages,),
    (chat.generation_prompt_opens_a_reply,),
    *((long_runs.long_run, name) for name in long_runs.RUNS),
    (corpus_comes_back,),
    (metrics_on_flores,),
    (dead_tokens.pipeline_lets_every_token_through,),
    (auto_tokenizer.auto_tokenizer_agrees,),
]
