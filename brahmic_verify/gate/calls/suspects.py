"""The changes of one setting that might cure a failed call, the likeliest first."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from brahmic_verify.errors import InputError
from brahmic_verify.observe.outcomes import Outcome
from brahmic_verify.runs.findings import Edit
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.config import Json, read_config

# These only say where a file came from, or are more than a setting.
_NEVER_CHANGED = {
    *("transformers_version", "peft_version", "_name_or_path", "base_model_name_or_path"),
    *("auto_map", "chat_template", "architectures"),
}
_WORD = re.compile(r"\w+")
_IN_THE_MESSAGE, _BY_ITS_VALUE, _BY_ITS_WORDS, _IN_THE_CODE, _NOWHERE = range(5)


class Setting(NamedTuple):
    """One key of one of the folder's JSON files."""

    file: str
    place: tuple[str, ...]
    value: Any

    @property
    def key(self) -> str:
        return self.place[-1]

    def __str__(self) -> str:
        return f"`{'.'.join(self.place)}` in {self.file}"

    def set_to(self, value: Any) -> Edit:
        return Edit(self.file, self.place, value)


def settings_in(place: Path, files: Sequence[str]) -> list[Setting]:
    """Return every setting of those files that can be read, at any depth."""
    found: list[Setting] = []
    for file in files:
        with suppress(InputError):
            found += _settings_of(file, read_config(place / file) or {}, ())
    return found


def _settings_of(file: str, config: Json, above: tuple[str, ...]) -> Iterator[Setting]:
    for key, value in config.items():
        if key in _NEVER_CHANGED:
            continue
        # A table of tokens or of labels is one setting.
        if isinstance(value, dict) and all(map(str.isidentifier, value)) and "2id" not in key:
            yield from _settings_of(file, value, (*above, key))
        yield Setting(file, (*above, key), value)


def named_by(failure: Outcome, settings: Sequence[Setting]) -> list[Setting]:
    """Return the settings that an error's message names or hints at."""
    ranked = sorted(settings, key=lambda each: _where_named(failure, each))
    return [each for each in ranked if _where_named(failure, each) <= _BY_ITS_WORDS]


def _where_named(failure: Outcome, setting: Setting) -> int:
    message = set(_WORD.findall(failure.error or failure.problem or ""))
    if setting.key in message and ("_" in setting.key or f"'{setting.key}'" in failure.trace):
        return _IN_THE_MESSAGE
    is_telling = isinstance(setting.value, str) or (
        type(setting.value) is int and setting.value > 2
    )
    if is_telling and str(setting.value) in message:
        return _BY_ITS_VALUE
    if len(set(setting.key.split("_")) & set(map(str.lower, message))) > 1:
        return _BY_ITS_WORDS
    if setting.key in _WORD.findall(failure.trace):
        return _IN_THE_CODE
    return _NOWHERE


def edits_to_try(place: Path, files: Sequence[str], failure: Outcome) -> Iterator[Edit]:
    """Yield edits of these files. First come values that the folder has elsewhere, and defaults."""
    settings = settings_in(place, files)
    elsewhere = settings_in(place, folder.SETTINGS)
    settings.sort(key=lambda each: _where_named(failure, each))
    suspected = [each for each in settings if _where_named(failure, each) != _NOWHERE]
    for setting in settings:
        yield from _in_another_type(setting)
    by_file = groupby(settings[len(suspected) :], key=lambda each: each.file)
    for group in suspected, *(list(of_a_file) for _, of_a_file in by_file):
        for setting in group:
            yield from _as_it_is_elsewhere(setting, elsewhere)
        yield from _lacking_here(place, files, failure, elsewhere)
        for setting in group:
            yield Edit(setting.file, setting.place, remove=True)  # The class then has its default.
        for setting in group:
            yield from _nearby_values(setting, failure)


def _in_another_type(setting: Setting) -> Iterator[Edit]:
    """Yield the same value as a number or a truth value, if it is written as text."""
    if isinstance(setting.value, str) and setting.value.lower() in ("true", "false"):
        yield setting.set_to(setting.value.lower() == "true")
    elif isinstance(setting.value, str):
        with suppress(ValueError):
            number = float(setting.value)
            yield setting.set_to(int(number) if setting.value.isdecimal() else number)


def _as_it_is_elsewhere(setting: Setting, elsewhere: Sequence[Setting]) -> Iterator[Edit]:
    for other in elsewhere:
        is_another_file = other.file != setting.file
        if (
            is_another_file
            and other.key == setting.key
            and other.value not in (None, setting.value)
        ):
            yield setting.set_to(other.value)


def _lacking_here(
    place: Path, files: Sequence[str], failure: Outcome, elsewhere: Sequence[Setting]
) -> Iterator[Edit]:
    """Yield the edits that copy in a setting which the error's code names and a file lacks."""
    words = set(_WORD.findall(failure.trace))
    for file in files:
        keys = {each.key for each in elsewhere if each.file == file}
        for other in elsewhere:
            is_wanted = other.key in words and other.key not in keys and other.value is not None
            if is_wanted and (place / file).exists():
                yield Edit(file, (other.key,), other.value)


def _nearby_values(setting: Setting, failure: Outcome) -> Iterator[Edit]:
    value = setting.value
    if isinstance(value, bool):
        yield setting.set_to(not value)
    elif isinstance(value, int) and not setting.key.endswith(("_id", "_index")):
        in_the_message = map(int, re.findall(r"\b\d{1,6}\b", failure.error or ""))
        others = [value - 1, value + 1, value // 2, value * 2]
        if str(value) in _WORD.findall(failure.error or ""):
            others += in_the_message
        for other in others:
            if other > 0 and other != value:
                yield setting.set_to(other)
