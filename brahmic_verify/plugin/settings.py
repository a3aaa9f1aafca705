"""pytest's options and config keys to `Settings`, checked before any test starts."""

from pathlib import Path
from typing import Any

import pytest

from brahmic_verify.errors import InputError
from brahmic_verify.runs.settings import Settings


def read_settings(config: pytest.Config) -> Settings:
    option = config.option
    for name, value in vars(option).items():
        # An unset shell variable must not quietly verify the default tokenizer instead.
        if name.startswith("tokenizer") and value in ("", [""]):
            raise InputError(f"--{name.replace('_', '-')} is empty; give it a value")
    if option.tokenizer and option.tokenizer_recipe:
        raise InputError("--tokenizer and --tokenizer-recipe both choose what to test; give one")

    def path(value: str | None) -> Path | None:
        return Path(value).expanduser().absolute() if value else None

    def key(name: str, expected: str = "a number, such as 1.5") -> Any:
        try:
            return config.getini(name)
        except (TypeError, ValueError):
            raise InputError(f"{name} in pytest's config must be {expected}") from None

    engine = config.getini("tokenizer_engine")
    if engine not in ("auto", "reference"):
        raise InputError(f"tokenizer_engine is {engine!r}; set it to auto or reference")
    return Settings(
        tokenizer=option.tokenizer,
        recipe=option.tokenizer_recipe or "paper",
        data=path(option.tokenizer_data),
        corpus=option.tokenizer_corpus or [],
        baseline=option.tokenizer_baseline,
        report=path(option.tokenizer_report) or Path("reports").absolute(),
        known_failures=path(option.tokenizer_known_failures),
        accept=path(option.tokenizer_accept),
        accept_only=option.tokenizer_accept_only or [],
        download=bool(option.tokenizer_download),
        strict=bool(option.tokenizer_strict),
        text_column=option.tokenizer_text_column,
        fresh=bool(option.tokenizer_fresh),
        run_model=bool(option.tokenizer_run_model),
        engine=engine,
        chosen_languages=config.getini("tokenizer_languages"),
        lossless=key("tokenizer_lossless", "true or false"),
        allow_new_ids=key("tokenizer_allow_new_ids", "true or false"),
        max_fertility_increase=key("tokenizer_max_fertility_increase"),
        max_resegmented=key("tokenizer_max_resegmented"),
    )
