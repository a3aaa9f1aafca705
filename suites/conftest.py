import pytest

from brahmic_verify.plugin import activate

# Defined here as well, so that a project's own fixtures of these names do not reach the suites.
from brahmic_verify.plugin.runner import check, claim, crop, under_test, workspace  # noqa: F401


def pytest_configure(config: pytest.Config) -> None:
    activate(config)
