"""Every check of the gate, in the order in which it runs.

Root causes come first, because the first row to meet a cause reports it. Last come the rows that
collect the work of a child process. Users list a row's id in known failures, so it must stay.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from inspect import getdoc

from brahmic_verify.gate.checks import (
    added_tokens,
    auto_tokenizer,
    chat,
    chat_invariants,
    compatibility,
    configs,
    corpus,
    dead_tokens,
    gguf,
    metrics,
    named_ids,
    post_processor,
    regression,
    round_trips,
    second_copy,
    splitting,
    vocabulary,
)
from brahmic_verify.gate.checks import sibling_files as siblings
from brahmic_verify.gate.checks import weights as embeddings
from brahmic_verify.runs import staging
from brahmic_verify.runs.findings import Findings
from brahmic_verify.runs.workspace import Workspace


@dataclass(frozen=True)
class Row:
    id: str
    sentence: str
    examine: Callable[[Workspace], Findings]
    start: Callable[[Workspace], object]  # Hands slow work to a child process, if there is any.


def _rows(
    name: str,
    function: Callable[..., Findings],
    cases: Iterable[str] = (),
    *,
    start: Callable[..., object] = lambda *_: None,
    subject: Callable[[Workspace], object] = lambda workspace: workspace.exam,
) -> list[Row]:
    """Return a diagnostic's row, or one for each of its cases. Its docstring is their sentence."""

    def row(*case: str) -> Row:
        return Row(
            "/".join(["health", name, *case]),
            str(getdoc(function)).partition("\n")[0],
            lambda workspace: function(subject(workspace), *case),
            lambda workspace: start(subject(workspace), *case),
        )

    return list(map(row, cases)) or [row()]


def _rows_of_the_run(
    name: str, function: Callable[..., Findings], cases: Iterable[str] = ()
) -> list[Row]:
    """Like `_rows`, for a check that also needs the run's corpora or baseline."""
    return _rows(name, function, cases, subject=lambda workspace: workspace)


CHECKS = (
    *_rows("merges-name-real-tokens", vocabulary.merges_name_real_tokens),
    *_rows("unknown-token-exists", vocabulary.unknown_token_exists),
    *_rows("every-byte-has-a-token", vocabulary.every_byte_has_a_token),
    *_rows("each-token-has-one-id", vocabulary.each_token_has_one_id),
    *_rows("ids-have-no-gaps", vocabulary.ids_have_no_gaps),
    *_rows("each-id-has-one-token", vocabulary.each_id_has_one_token),
    *_rows("merges-are-listed-once", vocabulary.merges_are_listed_once),
    *_rows("loads", vocabulary.loads),
    *_rows("no-saved-truncation", vocabulary.no_saved_truncation),
    *_rows("no-saved-padding", vocabulary.no_saved_padding),
    *_rows("no-saved-dropout", vocabulary.no_saved_dropout),
    # What happens to text.
    *_rows_of_the_run("traits", regression.traits),
    *_rows("normalizer-keeps-text", round_trips.normalizer_keeps_text),
    *_rows("added-tokens-decode", added_tokens.added_tokens_decode),
    *_rows("probes-come-back", round_trips.probes_come_back),
    *_rows("every-code-point-comes-back", round_trips.every_code_point_comes_back),
    *_rows("random-text-comes-back", round_trips.random_text_comes_back, round_trips.ALPHABETS),
    *_rows("long-sequence-comes-back", round_trips.long_sequence_comes_back),
    *_rows("offsets-cover-their-text", splitting.offsets_cover_their_text),
    *_rows("words-stay-whole-at-vowel-signs", splitting.words_stay_whole_at_vowel_signs),
    *_rows(
        "pattern-reads-the-same-in-other-engines", splitting.pattern_reads_the_same_in_other_engines
    ),
    *_rows("numbers-split-by-one-rule", splitting.numbers_split_by_one_rule),
    # Added tokens.
    *_rows("control-tokens-hold-at-boundaries", added_tokens.control_tokens_hold_at_boundaries),
    *_rows("added-words-are-matched", added_tokens.added_words_are_matched),
    *_rows("added-tokens-keep-their-ids", added_tokens.added_tokens_keep_their_ids),
    *_rows("added-tokens-leave-spaces", added_tokens.added_tokens_leave_spaces),
    *_rows("text-beside-added-tokens-comes-back", added_tokens.text_beside_added_tokens_comes_back),
    *_rows("control-tokens-are-not-plain-text", added_tokens.control_tokens_are_not_plain_text),
    *_rows("look-alikes-are-plain-text", added_tokens.look_alikes_are_plain_text),
    *_rows("fim-tokens-come-together", added_tokens.fim_tokens_come_together),
    # The rest of the folder.
    *_rows("post-processor-keeps-the-text", post_processor.post_processor_keeps_the_text),
    *_rows("post-processor-ids", post_processor.post_processor_ids),
    *_rows("config-matches-the-file", configs.config_matches_the_file),
    *_rows("model-config-fits", configs.model_config_fits),
    *_rows("named-ids-are-their-tokens", named_ids.named_ids_are_their_tokens),
    *_rows("weights-cover-every-id", embeddings.weights_cover_every_id),
    *_rows("config-loads-in-older-releases", configs.config_loads_in_older_releases),
    *_rows("padding-is-not-eos", configs.padding_is_not_eos),
    *_rows("max-length-fits-the-model", configs.max_length_fits_the_model),
    *_rows("tokenizer-files-agree", siblings.tokenizer_files_agree),
    # Languages, the user's corpus, and tokens that none of it can use.
    *_rows_of_the_run("corpus-comes-back", corpus.corpus_comes_back),
    *_rows_of_the_run("no-control-tokens-in-the-text", corpus.no_control_tokens_in_the_text),
    *_rows_of_the_run("no-foreign-chat-tags-in-the-text", corpus.no_foreign_chat_tags_in_the_text),
    *_rows_of_the_run("vocabulary-use", corpus.vocabulary_use),
    *_rows_of_the_run("drift-between-sources", corpus.drift_between_sources),
    *_rows_of_the_run("metrics-on-flores", metrics.metrics_on_flores),
    *_rows_of_the_run("metrics-on-the-corpus", metrics.metrics_on_the_corpus),
    *_rows("pipeline-lets-every-token-through", dead_tokens.pipeline_lets_every_token_through),
    *_rows("merges-reach-every-token", dead_tokens.merges_reach_every_token),
    *_rows("entries-use-the-byte-alphabet", dead_tokens.entries_use_the_byte_alphabet),
    # The baseline.
    *_rows_of_the_run("vocabulary-and-merges", regression.vocabulary_and_merges),
    *_rows_of_the_run("special-ids", compatibility.special_ids),
    *_rows_of_the_run("segmentation", regression.segmentation, regression.TEXTS),
    *_rows_of_the_run("fertility", regression.fertility, regression.TEXTS),
    # In child processes.
    *_rows("chat-template-tags-are-tokens", chat.chat_template_tags_are_tokens),
    *_rows("chat-template-keeps-the-messages", chat.chat_template_keeps_the_messages),
    *_rows("generation-prompt-opens-a-reply", chat_invariants.generation_prompt_opens_a_reply),
    *_rows("prompt-starts-the-finished-chat", chat_invariants.prompt_starts_the_finished_chat),
    *_rows("earlier-turns-stay", chat_invariants.earlier_turns_stay),
    *_rows("every-turn-is-closed", chat_invariants.every_turn_is_closed),
    *_rows("assistant-mask-covers-the-reply", chat_invariants.assistant_mask_covers_the_reply),
    *_rows("reply-tags-survive-decoding", chat_invariants.reply_tags_survive_decoding),
    *_rows("turn-end-stops-generation", chat.turn_end_stops_generation),
    *_rows("bos-and-eos-go-in-once", chat.bos_and_eos_go_in_once),
    *_rows("auto-tokenizer-agrees", auto_tokenizer.auto_tokenizer_agrees, start=staging.staged),
    *_rows_of_the_run("roles-stay", compatibility.roles_stay),
    *_rows_of_the_run("post-processor-stays", compatibility.post_processor_stays),
    *_rows_of_the_run("gguf-names-its-pre-tokenizer", gguf.gguf_names_its_pre_tokenizer),
    *_rows_of_the_run("gguf-matches-its-source", gguf.gguf_matches_its_source),
    *_rows_of_the_run("llama-cpp-gives-the-same-ids", gguf.llama_cpp_gives_the_same_ids),
    *_rows(
        "encoding-is-deterministic",
        second_copy.encoding_is_deterministic,
        start=second_copy.start_probes,
    ),
    *_rows("long-run", second_copy.long_run, second_copy.RUNS, start=second_copy.start_long_run),
)
