"""Models that compute with their IDs, so that more than a table of rows depends on them."""

from brahmic_verify.errors import InputError
from brahmic_verify.gate.checks.configs import POSITIONS_START_AT_PADDING
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.config import Json, all_settings, class_name

READS_THE_LAST_IDS = (
    "Whisper reads every ID after its special tokens as a time stamp, so none can be added or "
    "come between them"
)


def _model_types(configs: Json) -> str:
    return " ".join(str(value) for key, value in all_settings(configs) if key == "model_type")


def has_time_stamps(old: TokenizerModel, configs: Json) -> bool:
    return "whisper" in f"{class_name(old.path.parent)} {_model_types(configs)}"


def require_the_same_arithmetic(
    old: TokenizerModel, new: TokenizerModel, new_ids: dict[int, int], config: Json
) -> None:
    """Raises InputError if the model would compute something else from the new IDs."""
    if has_time_stamps(old, config):
        shifts = {new_ids.get(token.id, -1) - token.id for token in old.added}
        if shifts != {max(new.all_tokens) - max(old.all_tokens)}:
            raise InputError(f"{READS_THE_LAST_IDS}; keep them last and in their order")
    pads = [value for key, value in all_settings(config) if key == "pad_token_id"]
    if family := POSITIONS_START_AT_PADDING.search(_model_types(config)):
        for pad in pads or [old.id_of("<pad>")]:
            if type(pad) is int and new_ids.get(pad) != pad:
                raise InputError(
                    f"a {family[0]} model counts positions from its padding ID, which must stay "
                    f'{pad}; build with `ids = "inherit"`, or use `brahmic-verify extend`'
                )
