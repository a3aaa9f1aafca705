"""A model's configs, with every token ID brought up to date."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer.config import Json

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
    def __init__(
        self, new_ids: Mapping[int, int], special: Collection[int], old_rows: int, new_rows: int
    ) -> None:
        self._special = special
        self._new_ids, self._old_rows, self._new_rows = new_ids, old_rows, new_rows

    def config(self, settings: Json, file: str) -> Json:
        return {key: self._setting(key, value, file) for key, value in settings.items()}

    def _setting(self, key: str, value: Any, file: str) -> Any:
        where = f"`{key}` in {file}"
        if value is None:
            return None
        if "vocab_size" in key and not key.startswith("type_") and value == self._old_rows:
            return self._new_rows
        if key in _LISTS_OF_IDS:
            return [self._new_ids[id_] for id_ in value if id_ in self._new_ids]
        if key in _LISTS_OF_SEQUENCES:
            pairs = (
                (each[0], each[1:]) if key == "sequence_bias" else (each, None) for each in value
            )
            kept = (
                (self._ids(ids, where), bias)
                for ids, bias in pairs
                if set(ids) <= self._new_ids.keys()
            )
            return [ids if bias is None else [ids, *bias] for ids, bias in kept] or None
        if key == "forced_decoder_ids":
            return [[position, self._ids(id_, where)] for position, id_ in value]
        if _NAMES_IDS.fullmatch(key) or key == "force_words_ids":
            return self._ids(value, where)
        listed = value if isinstance(value, list) else [value]
        if _MAY_NAME_IDS.fullmatch(key) and all(
            type(v) is int and v in self._special for v in listed
        ):
            return self._ids(value, where)
        if isinstance(value, dict) and not _OF_OTHER_INPUTS.search(key):
            return self.config(value, file)
        return value

    def _ids(self, value: Any, where: str) -> Any:
        if isinstance(value, list):
            return [self._ids(each, where) for each in value]
        if isinstance(value, dict):
            return {key: self._ids(each, where) for key, each in value.items()}
        if type(value) is not int or value < 0:
            return value
        if value not in self._new_ids:
            raise InputError(
                f"{where} names ID {value}, whose token the build lacks; "
                'build with `special_tokens = "inherit"`'
            )
        return self._new_ids[value]
