"""Every check of the gate, in the order in which it runs.

Root causes come first, because the first row to meet a cause reports it. Last come the rows that
collect the work of a child process. Users list a row's id in known failures, so it must stay.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Flag, auto
from inspect import getdoc

from brahmic_verify.gate.baseline import compatibility, regression
from brahmic_verify.gate.calls import loading, running
from brahmic_verify.gate.chat import invariants, rendering, turn_tokens
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.corpus import contents, metrics
from brahmic_verify.gate.model import (
    adapter_values,
    configs,
    generation,
    named_ids,
    row_counts,
    row_values,
    shards,
)
from brahmic_verify.gate.runtimes import (
    auto_tokenizer,
    gguf_headers,
    llama_cpp,
    same_prompt,
    sibling_files,
)
from brahmic_verify.gate.text import round_trips, second_copy, splitting
from brahmic_verify.gate.vocabulary import (
    added_tokens,
    dead_tokens,
    file_contents,
    post_processor,
    special_tokens,
)
from brahmic_verify.runs.findings import Findings


class Tag(Flag):
    """What a caller may choose rows by."""

    NONE = 0
    READS_ONLY_CUTS = auto()  # It is slow, and depends only on how the tokenizer cuts text.
    COST = auto()  # It measures what text costs, which a new vocabulary is meant to change.
    SAME_VOCABULARY = auto()  # It holds only while the baseline's special tokens are kept.
    RUNS_THE_MODEL = auto()
    CRASHES = auto()  # Each of its faults gives a user an error.
    WASTES = auto()  # Its faults cost tokens or slots, and change no text.


@dataclass(frozen=True)
class Row:
    """One check, or one case of a check that has several."""

    name: str
    function: Callable[..., Findings]
    case: str | None = None
    # Hands slow work to a child process when the run begins. It takes the same arguments.
    starter: Callable[..., object] | None = None
    tags: Tag = Tag.NONE

    @property
    def id(self) -> str:
        return "/".join(["health", self.name, *self._case_arguments])

    @property
    def sentence(self) -> str:
        """What it checks: the first line of its docstring."""
        return str(getdoc(self.function)).partition("\n")[0]

    @property
    def _case_arguments(self) -> list[str]:
        return [] if self.case is None else [self.case]

    def start(self, context: RunContext) -> None:
        if self.starter:
            self.starter(context, *self._case_arguments)

    def examine(self, context: RunContext) -> Findings:
        return self.function(context, *self._case_arguments)


def _for_each(
    cases: Iterable[str],
    name: str,
    function: Callable[..., Findings],
    starter: Callable[..., object] | None = None,
    tags: Tag = Tag.NONE,
) -> list[Row]:
    """Return a row for each case, which the function gets as its second argument."""
    return [Row(name, function, case, starter, tags) for case in cases]


_CUTS = Tag.READS_ONLY_CUTS
CHECKS = (
    # The file's own tables.
    Row("merges-name-real-tokens", file_contents.merges_name_real_tokens, tags=Tag.CRASHES),
    Row("unknown-token-exists", file_contents.unknown_token_exists, tags=Tag.CRASHES),
    Row("every-byte-has-a-token", file_contents.every_byte_has_a_token),
    Row("each-token-has-one-id", file_contents.each_token_has_one_id),
    Row("ids-have-no-gaps", file_contents.ids_have_no_gaps),
    Row("each-id-has-one-token", file_contents.each_id_has_one_token),
    Row("merges-are-listed-once", file_contents.merges_are_listed_once, tags=Tag.WASTES),
    Row("loads", file_contents.loads, tags=Tag.CRASHES),
    Row("no-saved-truncation", file_contents.no_saved_truncation),
    Row("no-saved-padding", file_contents.no_saved_padding),
    Row("no-saved-dropout", file_contents.no_saved_dropout),
    # What happens to text.
    Row("traits", regression.traits),
    Row("normalizer-keeps-text", round_trips.normalizer_keeps_text),
    Row("added-tokens-decode", added_tokens.added_tokens_decode),
    Row("probes-come-back", round_trips.probes_come_back),
    Row("every-code-point-comes-back", round_trips.every_code_point_comes_back, tags=_CUTS),
    *_for_each(
        round_trips.ALPHABETS,
        "random-text-comes-back",
        round_trips.random_text_comes_back,
        tags=_CUTS,
    ),
    Row("long-sequence-comes-back", round_trips.long_sequence_comes_back, tags=_CUTS),
    Row("offsets-cover-their-text", splitting.offsets_cover_their_text),
    Row(
        "words-stay-whole-at-vowel-signs",
        splitting.words_stay_whole_at_vowel_signs,
        tags=Tag.WASTES,
    ),
    Row("pattern-reads-the-same-in-other-engines", splitting.pattern_is_portable),
    Row("numbers-split-by-one-rule", splitting.numbers_split_by_one_rule),
    # Added and special tokens.
    Row("control-tokens-hold-at-boundaries", special_tokens.special_tokens_hold_at_boundaries),
    Row("added-words-are-matched", added_tokens.added_words_are_matched),
    Row("added-tokens-keep-their-ids", added_tokens.added_tokens_keep_their_ids),
    Row("added-tokens-leave-spaces", added_tokens.added_tokens_leave_spaces),
    Row("text-beside-added-tokens-comes-back", added_tokens.text_beside_added_tokens_comes_back),
    Row("control-tokens-are-not-plain-text", special_tokens.special_tokens_are_not_plain_text),
    Row("look-alikes-are-plain-text", special_tokens.look_alikes_are_plain_text),
    Row("fim-tokens-come-together", special_tokens.fim_tokens_come_together),
    # The rest of the folder.
    Row("post-processor-keeps-the-text", post_processor.post_processor_keeps_the_text),
    Row("post-processor-ids", post_processor.post_processor_ids),
    Row("configs-are-plain-utf8", configs.configs_are_plain_utf8, tags=Tag.CRASHES),
    Row("config-matches-the-file", configs.config_matches_the_file),
    Row("model-config-fits", configs.model_config_fits),
    Row("model-config-loads", loading.model_config_loads, starter=loading.start_the_config),
    Row("named-ids-are-their-tokens", named_ids.named_ids_are_their_tokens),
    Row("index-matches-the-shards", shards.index_matches_the_shards),
    Row("output-layer-is-saved", shards.output_layer_is_saved),
    Row("weights-cover-every-id", row_counts.weights_cover_every_id),
    Row("adapter-is-usable", adapter_values.adapter_is_usable),
    Row("generation-has-a-stop", generation.generation_has_a_stop),
    Row("config-loads-in-older-releases", configs.config_loads_in_older_releases),
    Row("padding-is-not-eos", configs.padding_is_not_eos),
    Row("max-length-fits-the-model", configs.max_length_fits_the_model),
    Row("tokenizer-files-agree", sibling_files.tokenizer_files_agree),
    # GGUF files. A wrong pre-tokenizer there is the cause of dead tokens and a higher fertility.
    Row("gguf-files-are-whole", gguf_headers.gguf_files_are_whole, tags=Tag.CRASHES),
    Row("gguf-can-be-loaded", gguf_headers.gguf_can_be_loaded, tags=Tag.CRASHES),
    Row("gguf-names-its-pre-tokenizer", gguf_headers.gguf_names_its_pre_tokenizer),
    Row("gguf-matches-its-source", gguf_headers.gguf_matches_its_source),
    Row("llama-cpp-gives-the-same-ids", llama_cpp.llama_cpp_gives_the_same_ids, tags=_CUTS),
    # Languages, the user's corpus, and tokens that none of it can use.
    Row("corpus-comes-back", contents.corpus_comes_back, tags=_CUTS),
    Row("no-control-tokens-in-the-text", contents.no_special_tokens_in_the_text),
    Row("no-foreign-chat-tags-in-the-text", contents.no_foreign_chat_tags_in_the_text),
    Row("vocabulary-use", contents.vocabulary_use),
    Row("drift-between-sources", contents.drift_between_sources),
    Row("metrics-on-flores", metrics.metrics_on_flores, tags=_CUTS | Tag.COST),
    Row("metrics-on-the-corpus", metrics.metrics_on_the_corpus, tags=_CUTS | Tag.COST),
    Row(
        "pipeline-lets-every-token-through",
        dead_tokens.pipeline_lets_every_token_through,
        tags=_CUTS | Tag.WASTES,
    ),
    Row("merges-reach-every-token", dead_tokens.merges_reach_every_token, tags=_CUTS | Tag.WASTES),
    Row(
        "entries-use-the-byte-alphabet", dead_tokens.entries_use_the_byte_alphabet, tags=Tag.WASTES
    ),
    # The baseline.
    Row("vocabulary-and-merges", regression.vocabulary_and_merges),
    Row("special-ids", compatibility.special_ids, tags=Tag.SAME_VOCABULARY),
    *_for_each(regression.TEXTS, "segmentation", regression.segmentation, tags=_CUTS | Tag.COST),
    *_for_each(
        regression.TEXTS, "fertility", regression.fertility, tags=_CUTS | Tag.COST | Tag.WASTES
    ),
    # In child processes.
    Row("chat-template-tags-are-tokens", rendering.chat_template_tags_are_tokens),
    Row("chat-template-keeps-the-messages", rendering.chat_template_keeps_the_messages),
    Row("generation-prompt-opens-a-reply", invariants.generation_prompt_opens_a_reply),
    Row("prompt-starts-the-finished-chat", invariants.prompt_starts_the_finished_chat),
    Row("earlier-turns-stay", invariants.earlier_turns_stay),
    Row("every-turn-is-closed", turn_tokens.every_turn_is_closed),
    Row("assistant-mask-covers-the-reply", invariants.assistant_mask_covers_the_reply),
    Row("reply-tags-survive-decoding", turn_tokens.reply_tags_survive_decoding),
    Row("turn-end-stops-generation", turn_tokens.turn_end_stops_generation),
    Row("bos-and-eos-go-in-once", turn_tokens.bos_and_eos_go_in_once),
    Row(
        "auto-tokenizer-agrees", auto_tokenizer.auto_tokenizer_agrees, starter=auto_tokenizer.start
    ),
    Row("generation-config-is-valid", generation.generation_config_is_valid),
    Row("prompts-do-not-end-in-eos", generation.prompts_do_not_end_in_eos),
    Row("rows-are-usable", row_values.rows_are_usable),
    Row("chat-templates-stay", compatibility.chat_templates_stay, tags=Tag.SAME_VOCABULARY),
    Row("roles-stay", compatibility.roles_stay),
    Row("post-processor-stays", compatibility.post_processor_stays),
    Row("prompts-are-the-same", same_prompt.prompts_are_the_same),
    Row("tokenizer-calls-work", loading.tokenizer_calls_work, starter=loading.start_the_calls),
    Row("model-runs", running.model_runs, starter=running.start, tags=Tag.RUNS_THE_MODEL),
    Row(
        "encoding-is-deterministic",
        second_copy.is_deterministic,
        starter=second_copy.start_probes,
        tags=_CUTS,
    ),
    *_for_each(
        second_copy.RUNS, "long-run", second_copy.long_run, second_copy.start_long_run, _CUTS
    ),
)
