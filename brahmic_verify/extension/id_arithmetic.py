"""Models that compute with their IDs, so that more than a table of rows depends on them."""

from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.config import Json, all_settings, class_name
from brahmic_verify.tokenizer.model_configs import (
    POSITIONS_START_AT_PADDING,
    input_only_rows,
    text_settings,
)

READS_THE_LAST_IDS = (
    "Whisper reads every ID after its special tokens as a time stamp, so none can be added or "
    "come between them"
)


def _model_types(configs: Json) -> str:
    return " ".join(str(value) for key, value in all_settings(configs) if key == "model_type")


def has_time_stamps(old: TokenizerModel, configs: Json) -> bool:
    """Return whether the model reads some IDs as times, as Whisper does."""
    return "whisper" in f"{class_name(old.path.parent)} {_model_types(configs)}"


def refuse_models_that_compute_with_ids(
    old: TokenizerModel, new: TokenizerModel, new_ids: dict[int, int], config: Json
) -> None:
    """Raise InputError if the model would compute something else from the new IDs."""
    if has_time_stamps(old, config):
        # The added tokens must all move by as much as the vocabulary has grown.
        shifts = {new_ids.get(token.id, -1) - token.id for token in old.added}
        if shifts != {max(new.all_tokens) - max(old.all_tokens)}:
            raise InputError(f"{READS_THE_LAST_IDS}; keep them last and in their order")
    family = POSITIONS_START_AT_PADDING.search(_model_types(config))
    if family is None:
        return
    pad_ids = [value for key, value in all_settings(config) if key == "pad_token_id"]
    for pad_id in pad_ids or [old.id_of("<pad>")]:
        if type(pad_id) is int and new_ids.get(pad_id) != pad_id:
            raise InputError(
                f"a {family[0]} model counts positions from its padding ID, which must stay "
                f'{pad_id}; build with `ids = "inherit"`, or use `brahmic-verify extend`'
            )


def refuse_rows_past_the_vocabulary(configs: Json) -> None:
    """Raise InputError if the model has rows after `vocab_size`, where new tokens would go."""
    for _, settings in all_settings(configs):
        if isinstance(settings, dict) and input_only_rows(settings):
            raise InputError(
                "the model keeps rows for its last tokens past `vocab_size`, where new ones would "
                "displace them; use --swap"
            )


def refuse_a_table_with_other_uses(config: Json, rows: int) -> None:
    """Raise InputError unless the config gives the embedding's size as that of its vocabulary."""
    settings = config | text_settings(config)
    declared = settings.get("vocab_size")
    padded = [settings.get(key) for key in ("padded_vocab_size", "embedding_size")]
    if type(declared) is int and rows not in (declared, *padded):
        # The other rows may be those of sound or of prompts, and they must stay where they are.
        raise InputError(
            f"the embedding has {rows:,} rows and `vocab_size` is {declared:,}, so the others may "
            "be in use; correct that setting, or resize the model with its own code"
        )
