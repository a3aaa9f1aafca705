"""Switching the plugin on, and giving this process its roles."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from brahmic_verify.interrupts import signals_as_interrupts
from brahmic_verify.locations import SUITES
from brahmic_verify.memory import collecting_rarely
from brahmic_verify.plugin import runner
from brahmic_verify.plugin.controller import WORKER_KEY, Controller, one_line_errors
from brahmic_verify.plugin.items import is_check
from brahmic_verify.plugin.progress import Progress
from brahmic_verify.plugin.selection import Selection
from brahmic_verify.plugin.settings import read_settings
from brahmic_verify.runs.workspace import Workspace

_RUNNER = "brahmic-verify-runner"
_MARKERS = {
    "claim": "a statement of the paper",
    "health": "holds for any sound tokenizer",
    "audit": "one of the paper's 23 audit tests",
    "speed": "a timing, run only on request",
    "check_id(id)": "the id of a check that is no claim of the paper",
    "derived": "reads what other checks have measured, so it runs last",
    "xdist_group": "checks that share a load, and so a worker",
}


def start(config: pytest.Config) -> None:
    """Switch the plugin on, unless it is on already."""
    if config.pluginmanager.has_plugin(_RUNNER):
        return
    with one_line_errors():
        settings = read_settings(config)
    for marker, meaning in _MARKERS.items():
        config.addinivalue_line("markers", f"{marker}: {meaning}")
    if config.args_source != pytest.Config.ArgsSource.ARGS:
        config.args = [str(SUITES)]
        # A project's own naming rules must not hide our checks.
        config.addinivalue_line("python_files", "test_*.py")
        config.addinivalue_line("python_functions", "test_*")
    restoring = ExitStack()
    restoring.enter_context(collecting_rarely())
    config.add_cleanup(restoring.close)
    config.pluginmanager.register(runner, _RUNNER)
    config.stash[runner.SELECTION] = Selection()
    config.pluginmanager.register(config.stash[runner.SELECTION], "brahmic-verify-selection")
    if hasattr(config, "workerinput"):
        config.stash[runner.WORKSPACE] = Workspace(settings, config.workerinput[WORKER_KEY], None)
        config.option.loadgroup = config.workerinput["brahmic_verify_groups"]
    else:
        restoring.enter_context(signals_as_interrupts())
        _group_for_xdist(config)
        config.pluginmanager.register(Controller(config, settings), "brahmic-verify-controller")
        config.pluginmanager.register(Progress(), "brahmic-verify-progress")


def _group_for_xdist(config: pytest.Config) -> None:
    """Make `-n` mean `--dist loadgroup`, unless the run has tests of the project's own."""
    if config.getoption("dist", None) != "load":
        return
    paths = [Path(arg.partition("::")[0]).resolve() for arg in config.args]
    if all(map(_is_in_the_suites, paths)):
        config.option.dist = "loadgroup"
        config.option.loadscopereorder = False


def _is_in_the_suites(path: Path) -> bool:
    """Return whether a path is a suite's file, a suite, or the folder of all of them."""
    return is_check(path) or is_check(path / "test.py") or is_check(path / "suite" / "test.py")
