"""The calls that users make of a model with text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from brahmic_verify.errors import MissingInputError, first_line, raise_if_the_machine_failed
from brahmic_verify.observe.model_user import Chat, User, as_result, in_doubt, require_a_finite_loss
from brahmic_verify.observe.outcomes import Call, Doubt, applies_if
from brahmic_verify.observe.tokenizer_calls import takes_pairs, with_a_padding_token

# Of a text past either limit, only the last position is tried.
LONGEST_RUN = 4096  # Tokens.
MOST_WORK = 10**12  # Tokens times parameters. A processor takes about a minute for it.
NO_LIMIT = 10**9  # `transformers` saves 1e30 for a `model_max_length` that was never set.
_TAKES_ONLY_TEXT = {
    *("CAUSAL_LM", "SEQ_TO_SEQ_CAUSAL_LM", "MASKED_LM", "MULTIPLE_CHOICE", "QUESTION_ANSWERING"),
    *("SEQUENCE_CLASSIFICATION", "TOKEN_CLASSIFICATION", "TEXT_ENCODING"),
}
_OTHER_INPUTS = {"pixel_values", "input_features", "input_values", "bbox", "visual_feats"}
# How far rounding moves an output, as a share of its largest value, by the bytes in a number.
_ROUNDING = {2: 0.1, 4: 1e-4}
_END_OF_A_PROMPT = 8  # Tokens. The rest could pass the positions of a small model.


def _text(user: User) -> Any:
    applies_if(user.starts_from_text)
    inputs = user.one_text()
    try:
        output = user.forward(inputs)
    except Exception as error:
        raise_if_the_machine_failed(error)
        if user.tasks & _TAKES_ONLY_TEXT and not user.parameters & _OTHER_INPUTS:
            raise
        raise MissingInputError(
            f"{user.trial.class_name} loads, but does not run on text alone ({first_line(error)})"
        ) from None
    return as_result(output)


def _highest_id(user: User) -> None:
    user.forward(user.from_ids([user.inputs.highest_id, *user.inputs.prompt]))


def _pair(user: User) -> None:
    applies_if(takes_pairs(user.tokenizer))
    short, long = user.texts
    user.forward(user.encode(long, short))


@contextmanager
def _padding(user: User) -> Iterator[None]:
    """Pad with EOS in the block if the tokenizer has no padding token, and tell the model so."""
    config = getattr(user.bare_model.config, "text_config", None) or user.bare_model.config
    is_ours = user.tokenizer.pad_token is None and getattr(config, "pad_token_id", 0) is None
    with with_a_padding_token(user.tokenizer):
        try:
            if is_ours:
                config.pad_token_id = user.tokenizer.pad_token_id
            yield
        finally:
            if is_ours:
                config.pad_token_id = None


def _padded_batch(user: User) -> None:
    is_causal = "CAUSAL_LM" in user.tasks or "IMAGE_TEXT_TO_TEXT" in user.tasks
    side = user.tokenizer.padding_side
    if is_causal and "position_ids" not in user.parameters:
        side = "right"
    with _padding(user):
        batch = user.encode(user.texts, padding=True, padding_side=side)
        if is_causal and side == "left" and "attention_mask" in batch:
            # `generate` does this for a batch that is padded on the left.
            batch["position_ids"] = (batch["attention_mask"].cumsum(-1) - 1).clamp(min=0)
        alone = user.forward(user.encode(user.texts[0]))[0]
        together = user.forward(batch)[0]
    if together.shape != alone.shape:  # It has a row for each position, padding too.
        together = together[: len(alone)] if side == "right" else together[-len(alone) :]
    if together.shape != alone.shape:
        return
    gap, largest = (alone - together).nan_to_num().abs().max(), alone.nan_to_num(neginf=0).abs()
    if gap > _ROUNDING.get(alone.element_size(), _ROUNDING[4]) * largest.max():
        # Some architectures take in their padding whatever the mask says.
        raise Doubt(f"a text's output is off by {gap:.2g} from what it is alone")


def _longest_text(user: User) -> None:
    longest = user.tokenizer.model_max_length
    applies_if(0 < longest < NO_LIMIT)
    longest = int(longest)
    if longest <= LONGEST_RUN and longest * user.bare_model.num_parameters() <= MOST_WORK:
        inputs = user.encode(" ".join([user.texts[0]] * longest), truncation=True)
    elif "position_ids" in user.parameters:
        inputs = user.from_ids(user.inputs.prompt[:1])
        inputs["position_ids"] = user.torch.tensor([[longest - 1]])
    else:
        raise MissingInputError(
            f"a text of {longest:,} tokens was not tried, since it takes too long"
        )
    if "logits_to_keep" in user.parameters:
        inputs["logits_to_keep"] = 1  # Those of a long text take gigabytes.
    user.forward(inputs)


def _loss(user: User) -> None:
    with _padding(user):
        batch = _labelled_batch(user)
        # A class that shares a task's name need not take that task's labels.
        with in_doubt("labels" not in user.parameters and "start_positions" not in batch):
            require_a_finite_loss(user.model(**batch))


def _labelled_batch(user: User) -> dict[str, Any]:
    """Return a batch with labels, from the collator that the model's task has."""
    tokenizer, library = user.tokenizer, user.transformers
    rows = [dict(tokenizer(text)) for text in user.texts]
    if user.bare_model.config.is_encoder_decoder and "SEQ_TO_SEQ_CAUSAL_LM" in user.tasks:
        for row in rows:
            row["labels"] = row["input_ids"]
        return dict(library.DataCollatorForSeq2Seq(tokenizer, user.bare_model)(rows))
    if "CAUSAL_LM" in user.tasks:
        return dict(library.DataCollatorForLanguageModeling(tokenizer, mlm=False)(rows))
    if "MASKED_LM" in user.tasks:
        applies_if(tokenizer.mask_token or _has_a_token_for_the_mask(tokenizer))
        all_masked = {"mlm_probability": 1.0, "mask_replace_prob": 1.0, "random_replace_prob": 0.0}
        batch = dict(library.DataCollatorForLanguageModeling(tokenizer, **all_masked)(rows))
        applies_if((batch["labels"] >= 0).any())  # An unknown token is never masked.
        return batch
    batch = dict(library.DataCollatorWithPadding(tokenizer)(rows))
    return batch | _labels_of_a_classifier(user, batch["input_ids"])


def _has_a_token_for_the_mask(tokenizer: Any) -> bool:
    return any(token.strip("<|[]>").lower() == "mask" for token in tokenizer.get_added_vocab())


def _labels_of_a_classifier(user: User, ids: Any) -> dict[str, Any]:
    config, zeros = user.bare_model.config, user.torch.zeros_like(ids)
    if "TOKEN_CLASSIFICATION" in user.tasks:
        return {"labels": zeros}
    if "QUESTION_ANSWERING" in user.tasks:
        return {"start_positions": zeros[:, 0], "end_positions": zeros[:, 0]}
    applies_if("SEQUENCE_CLASSIFICATION" in user.tasks)
    is_one_class = config.problem_type == "single_label_classification" or (
        config.problem_type is None and config.num_labels > 1
    )
    if is_one_class:
        return {"labels": zeros[:, 0]}
    return {"labels": user.torch.zeros(len(ids), config.num_labels, dtype=user.bare_model.dtype)}


def _generate(user: User) -> None:
    applies_if(user.writes_text)
    user.generate(user.one_text())


def _chat(user: User) -> None:
    applies_if(user.inputs.chats)
    for chat in user.inputs.chats:
        stop = _where_it_stops(user, chat)
        if stop is not None and user.trial.stop_ids is not None:
            user.trial.stop_ids.append(stop)


def _where_it_stops(user: User, chat: Chat) -> int | None:
    """Make the model end its turn, and return the token at which `generate` stops, or None."""
    to_write = [*chat.turn_end, user.inputs.prompt[-1]]
    written: list[int] = []

    def only_the_next_token(_: Any, scores: Any) -> Any:
        written.append(to_write[len(written)])
        forced = user.torch.full_like(scores, float("-inf"))
        forced[:, written[-1]] = 0
        return forced

    user.generate(
        user.from_ids(chat.prompt[-_END_OF_A_PROMPT:]),
        logits_processor=[only_the_next_token],
        max_new_tokens=len(to_write),
        num_beams=1,
        num_return_sequences=1,
    )
    return written[-1] if len(written) < len(to_write) else None


def _adapter(user: User) -> None:
    applies_if(user.model is not user.bare_model and not user.trial.missing)
    inputs = user.one_text()
    adapted = user.forward(inputs)
    with user.model.disable_adapter():
        if user.forward(inputs).equal(adapted):
            # It may adapt only the part of the model that takes images.
            raise Doubt("the output is that of the base model")


TEXT = Call("a text", 'model(**tokenizer("rain is due", return_tensors="pt"))', _text)
HIGHEST_ID = Call(
    "the highest ID", "model(input_ids=[[len(tokenizer) - 1]])", _highest_id, "a text"
)
BATCH = Call("a padded batch", "model(**tokenizer(texts, padding=True))", _padded_batch, "a text")
LONGEST = Call(
    "the longest text", "model(**tokenizer(long_text, truncation=True))", _longest_text, "a text"
)
GENERATE = Call("`generate`", 'model.generate(**tokenizer("rain is due"))', _generate, "a text")
ADAPTER = Call("the adapter", "model(**inputs), and again with it disabled", _adapter, "a text")
PAIR = Call("a pair", 'model(**tokenizer("rain is due", "rain"))', _pair, "a text")
LOSS = Call("a loss", "model(**collator(rows)).loss", _loss, "a text")
CHAT = Call("a chat", "model.generate(**tokenizer.apply_chat_template(chat))", _chat, GENERATE.name)
CALLS = (TEXT, HIGHEST_ID, PAIR, BATCH, LONGEST, LOSS, GENERATE, CHAT, ADAPTER)
