"""Every check of the gate, in the order in which it runs.

Root causes come first, because the first row to meet a cause reports it. Last come the rows that
collect the work of a child process. A row's id comes from its function's name, and must stay.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from inspect import getdoc

from brahmic_verify.diagnose import (
    added_tokens,
    auto_tokenizer,
    chat,
    chat_invariants,
    configs,
    dead_tokens,
    embeddings,
    named_ids,
    post_processor,
    round_trips,
    second_copy,
    siblings,
    splitting,
    staging,
    vocabulary,
)
from brahmic_verify.diagnose.findings import Findings
from brahmic_verify.gate import compatibility, corpus, gguf, metrics, regression
from brahmic_verify.workspace.workspace import Workspace


@dataclass(frozen=True)
class Row:
    id: str
    sentence: str
    examine: Callable[[Workspace], Findings]
    start: Callable[[Workspace], object]  # Hands slow work to a child process, if there is any.


def _rows(
    function: Callable[..., Findings],
    cases: Iterable[str] = (),
    *,
    start: Callable[..., object] = lambda *_: None,
    subject: Callable[[Workspace], object] = lambda workspace: workspace.exam,
) -> list[Row]:
    """Return a diagnostic's row, or one for each of its cases. Its docstring is their sentence."""

    def row(*case: str) -> Row:
        return Row(
            "/".join(["health", function.__name__.replace("_", "-"), *case]),
            str(getdoc(function)).partition("\n")[0],
            lambda workspace: function(subject(workspace), *case),
            lambda workspace: start(subject(workspace), *case),
        )

    return list(map(row, cases)) or [row()]


def _rows_of_the_run(function: Callable[..., Findings], cases: Iterable[str] = ()) -> list[Row]:
    """Like `_rows`, for a check that also needs the run's corpora or baseline."""
    return _rows(function, cases, subject=lambda workspace: workspace)


CHECKS = (
    *_rows(vocabulary.merges_name_real_tokens),
    *_rows(vocabulary.unknown_token_exists),
    *_rows(vocabulary.every_byte_has_a_token),
    *_rows(vocabulary.each_token_has_one_id),
    *_rows(vocabulary.ids_have_no_gaps),
    *_rows(vocabulary.each_id_has_one_token),
    *_rows(vocabulary.merges_are_listed_once),
    *_rows(vocabulary.loads),
    *_rows(vocabulary.no_saved_truncation),
    *_rows(vocabulary.no_saved_padding),
    *_rows(vocabulary.no_saved_dropout),
    # What happens to text.
    *_rows_of_the_run(regression.traits),
    *_rows(round_trips.normalizer_keeps_text),
    *_rows(added_tokens.added_tokens_decode),
    *_rows(round_trips.probes_come_back),
    *_rows(round_trips.every_code_point_comes_back),
    *_rows(round_trips.random_text_comes_back, round_trips.ALPHABETS),
    *_rows(round_trips.long_sequence_comes_back),
    *_rows(splitting.offsets_cover_their_text),
    *_rows(splitting.words_stay_whole_at_vowel_signs),
    *_rows(splitting.pattern_reads_the_same_in_other_engines),
    *_rows(splitting.numbers_split_by_one_rule),
    # Added tokens.
    *_rows(added_tokens.control_tokens_hold_at_boundaries),
    *_rows(added_tokens.added_words_are_matched),
    *_rows(added_tokens.added_tokens_keep_their_ids),
    *_rows(added_tokens.added_tokens_leave_spaces),
    *_rows(added_tokens.text_beside_added_tokens_comes_back),
    *_rows(added_tokens.control_tokens_are_not_plain_text),
    *_rows(added_tokens.look_alikes_are_plain_text),
    *_rows(added_tokens.fim_tokens_come_together),
    # The rest of the folder.
    *_rows(post_processor.post_processor_keeps_the_text),
    *_rows(post_processor.post_processor_ids),
    *_rows(configs.config_matches_the_file),
    *_rows(configs.model_config_fits),
    *_rows(named_ids.named_ids_are_their_tokens),
    *_rows(embeddings.weights_cover_every_id),
    *_rows(configs.config_loads_in_older_releases),
    *_rows(configs.padding_is_not_eos),
    *_rows(configs.max_length_fits_the_model),
    *_rows(siblings.tokenizer_files_agree),
    # Languages, the user's corpus, and tokens that none of it can use.
    *_rows_of_the_run(corpus.corpus_comes_back),
    *_rows_of_the_run(corpus.no_control_tokens_in_the_text),
    *_rows_of_the_run(corpus.no_foreign_chat_tags_in_the_text),
    *_rows_of_the_run(corpus.vocabulary_use),
    *_rows_of_the_run(corpus.drift_between_sources),
    *_rows_of_the_run(metrics.metrics_on_flores),
    *_rows_of_the_run(metrics.metrics_on_the_corpus),
    *_rows(dead_tokens.pipeline_lets_every_token_through),
    *_rows(dead_tokens.merges_reach_every_token),
    *_rows(dead_tokens.entries_use_the_byte_alphabet),
    # The baseline.
    *_rows_of_the_run(regression.vocabulary_and_merges),
    *_rows_of_the_run(compatibility.special_ids),
    *_rows_of_the_run(regression.segmentation, regression.TEXTS),
    *_rows_of_the_run(regression.fertility, regression.TEXTS),
    # In child processes.
    *_rows(chat.chat_template_tags_are_tokens),
    *_rows(chat.chat_template_keeps_the_messages),
    *_rows(chat_invariants.generation_prompt_opens_a_reply),
    *_rows(chat_invariants.prompt_starts_the_finished_chat),
    *_rows(chat_invariants.earlier_turns_stay),
    *_rows(chat_invariants.every_turn_is_closed),
    *_rows(chat_invariants.assistant_mask_covers_the_reply),
    *_rows(chat_invariants.reply_tags_survive_decoding),
    *_rows(chat.turn_end_stops_generation),
    *_rows(chat.bos_and_eos_go_in_once),
    *_rows(auto_tokenizer.auto_tokenizer_agrees, start=staging.staged),
    *_rows_of_the_run(compatibility.roles_stay),
    *_rows_of_the_run(compatibility.post_processor_stays),
    *_rows_of_the_run(gguf.gguf_names_its_pre_tokenizer),
    *_rows_of_the_run(gguf.gguf_matches_its_source),
    *_rows_of_the_run(gguf.llama_cpp_gives_the_same_ids),
    *_rows(second_copy.encoding_is_deterministic, start=second_copy.start_probes),
    *_rows(second_copy.long_run, second_copy.RUNS, start=second_copy.start_long_run),
)
