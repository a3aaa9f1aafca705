import pytest

from brahmic_verify.plugin import activate


def pytest_configure(config: pytest.Config) -> None:
    activate(config)
