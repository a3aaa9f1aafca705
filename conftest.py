"""Lets `pytest .` run the suites. Other ways of naming them load suites/conftest.py in time."""

from pathlib import Path

import pytest

from brahmic_verify.plugin import activate


def pytest_configure(config: pytest.Config) -> None:
    if any(Path(arg).resolve() == Path(__file__).resolve().parent for arg in config.args):
        activate(config)
