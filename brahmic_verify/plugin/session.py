"""Switching the plugin on, and giving this process its roles."""

import pytest

from brahmic_verify.errors import InputError
from brahmic_verify.locations import SUITES
from brahmic_verify.plugin import runner
from brahmic_verify.plugin.controller import WORKER_KEY, Controller
from brahmic_verify.plugin.progress import Progress
from brahmic_verify.plugin.settings import read_settings
from brahmic_verify.text.display import printable
from brahmic_verify.workspace.measurements import Workspace

_RUNNER = "brahmic-verify-runner"
_MARKERS = {
    "claim": "a statement of the paper",
    "health": "holds for any sound tokenizer",
    "audit": "one of the paper's 23 audit tests",
    "speed": "a timing, run only on request",
}


def start(config: pytest.Config) -> None:
    if config.pluginmanager.has_plugin(_RUNNER):
        return
    try:
        settings = read_settings(config)
    except InputError as error:
        raise pytest.UsageError(printable(str(error))) from None
    for marker, meaning in _MARKERS.items():
        config.addinivalue_line("markers", f"{marker}: {meaning}")
    if config.args_source != pytest.Config.ArgsSource.ARGS:
        config.args = [str(SUITES)]
        # A project's own naming rules must not hide our checks.
        config.addinivalue_line("python_files", "test_*.py")
        config.addinivalue_line("python_functions", "test_*")
    config.pluginmanager.register(runner, _RUNNER)
    if hasattr(config, "workerinput"):
        config.stash[runner.WORKSPACE] = Workspace(settings, config.workerinput[WORKER_KEY], None)
    else:
        config.pluginmanager.register(Controller(config, settings), "brahmic-verify-controller")
        config.pluginmanager.register(Progress(), "brahmic-verify-progress")
