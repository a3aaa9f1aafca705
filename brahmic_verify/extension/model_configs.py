"""A model's configs, with every token ID brought up to date."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer.config import Json, all_settings
from brahmic_verify.tokenizer.model_configs import text_side

_NAMES_IDS = re.compile(
    r".*_token_(ids?|index)|(bos|eos|pad)_(index|idx)|padding_idx|(lang|task)_to_id"
)
# A token that is gone cannot be generated, so these lists can do without it.
_LISTS_OF_IDS = ("suppress_tokens", "begin_suppress_tokens")
_LISTS_OF_SEQUENCES = ("bad_words_ids", "sequence_bias")
_OF_OTHER_INPUTS = re.compile(r"vision|visual|audio|speech|codec|talker|depth_decoder|vq_")
# Any other key that ends like this names a token if its value is a special token's ID.
_MAY_NAME_IDS = re.compile(r"(?!.*(layer|expert|block|device|label|lang|speaker)).*_(ids?|token)")


class Renumbering:
    """Rewrites configs for a vocabulary in which `new_ids` gives each old ID's new one."""

    def __init__(
        self, new_ids: Mapping[int, int], special: Collection[int], new_sizes: Mapping[int, int]
    ) -> None:
        self._special = special
        self._new_ids = new_ids
        self._new_sizes = new_sizes

    def config(self, settings: Json, file: str) -> Json:
        """Return the settings with new IDs. Raises InputError if one names a token that is gone."""
        return {key: self._setting(key, value, file) for key, value in settings.items()}

    def _setting(self, key: str, value: Any, file: str) -> Any:
        where = f"`{key}` in {file}"
        if value is None:
            return None
        if "vocab_size" in key and not key.startswith("type_") and type(value) is int:
            return self._new_sizes.get(value, value)
        if key in _LISTS_OF_IDS:
            return [self._new_ids[id_] for id_ in value if id_ in self._new_ids]
        if key in _LISTS_OF_SEQUENCES:
            return self._sequences(value, where, has_biases=key == "sequence_bias") or None
        if key == "forced_decoder_ids":
            return [[position, self._ids(id_, where)] for position, id_ in value]
        if _NAMES_IDS.fullmatch(key) or key == "force_words_ids":
            return self._ids(value, where)
        listed = value if isinstance(value, list) else [value]
        are_special = all(type(each) is int and each in self._special for each in listed)
        if are_special and _MAY_NAME_IDS.fullmatch(key):
            return self._ids(value, where)
        if isinstance(value, dict) and not _OF_OTHER_INPUTS.search(key):
            return self.config(value, file)
        return value

    def _sequences(self, entries: list[Any], where: str, *, has_biases: bool) -> list[Any]:
        """Return the sequences whose tokens all remain. With biases, each is `[ids, bias]`."""
        kept = []
        for entry in entries:
            ids = entry[0] if has_biases else entry
            if set(ids) <= self._new_ids.keys():
                new_ids = self._ids(ids, where)
                kept.append([new_ids, *entry[1:]] if has_biases else new_ids)
        return kept

    def _ids(self, value: Any, where: str) -> Any:
        """Return an ID, or any lists and tables of them, with the new IDs."""
        if isinstance(value, list):
            return [self._ids(each, where) for each in value]
        if isinstance(value, dict):
            return {key: self._ids(each, where) for key, each in value.items()}
        if type(value) is not int or value < 0:
            return value
        if value not in self._new_ids:
            raise InputError(
                f"{where} names ID {value}, whose token the new vocabulary lacks; give the base "
                'that token, or for a recipe set `special_tokens = "inherit"`'
            )
        return self._new_ids[value]


def with_a_size(config: Json, rows: int) -> Json:
    """Return a config that gives the new size, where it had left that to its class."""
    side = text_side(config)
    if side is not None:
        return config | {side: {"vocab_size": rows} | config[side]}
    has_a_size = any(
        key.endswith("vocab_size") for key, _ in all_settings(config) if key != "type_vocab_size"
    )
    if has_a_size or "model_type" not in config:
        return config
    return config | {"vocab_size": rows}
