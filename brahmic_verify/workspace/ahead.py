"""Making the gate's slowest measurements on a spare core, before their checks ask for them.

A helper only fills in `Workspace.once`. Whatever it has not finished, the check does itself.
"""

import os
import signal
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from brahmic_verify import processes
from brahmic_verify.diagnose import auto_tokenizer, long_runs, round_trips
from brahmic_verify.errors import InputError
from brahmic_verify.text.languages import corpus_of
from brahmic_verify.workspace.gate import Diagnostic, check_id, gate_of, metrics_on_flores
from brahmic_verify.workspace.inputs import UNDER_TEST
from brahmic_verify.workspace.measurements import Workspace

# In the order in which they are begun. Their checks run last.
_DIAGNOSTICS: list[tuple[Diagnostic, *tuple[str, ...]]] = [
    *((long_runs.long_run, name) for name in long_runs.RUNS),
    (auto_tokenizer.auto_tokenizer_agrees,),
]
SLOW_CHECKS = [
    check_id(metrics_on_flores),
    # Not the helper's, which has one thread: the library spreads it over the cores that are idle.
    check_id(round_trips.every_code_point_comes_back),
    *(check_id(*each) for each in reversed(_DIAGNOSTICS)),
]


@contextmanager
def working_ahead(workspace: Workspace, running: Collection[str]) -> Iterator[None]:
    """Run helper processes for the duration, if there is a core for them and work to share."""
    has_a_core = processes.can_fork() and processes.cores() > 1
    with ExitStack() as helpers:
        if has_a_core and len(set(running).intersection(SLOW_CHECKS)) > len(long_runs.RUNS):
            if check_id(round_trips.encoding_is_deterministic) in running:
                another_load = partial(round_trips.ids_on_another_load, gate_of(workspace))
                helpers.enter_context(_helper(workspace, [another_load]))
            with suppress(InputError):
                _ = workspace.tokenizer().load_error  # Loaded before the fork, it serves both.
            helpers.enter_context(_helper(workspace, _jobs(workspace, running)))
        yield


@contextmanager
def _helper(workspace: Workspace, jobs: Iterable[Callable[[], object]]) -> Iterator[None]:
    def work() -> None:
        os.setpgid(0, 0)  # So that its own children are stopped with it.
        workspace.is_a_helper = True
        for job in jobs:
            with suppress(Exception):  # The check will meet it too, and report it.
                job()

    helper = processes.fork(work)
    try:
        yield
    finally:
        assert helper.pid
        with suppress(ProcessLookupError):
            os.killpg(helper.pid, signal.SIGKILL)
        helper.kill()
        helper.join()


def _jobs(workspace: Workspace, running: Collection[str]) -> Iterator[Callable[[], object]]:
    for diagnostic, *case in _DIAGNOSTICS:
        if check_id(diagnostic, *case) in running:
            yield partial(gate_of(workspace).findings, diagnostic, *case)
    if check_id(metrics_on_flores) in running:
        # The check starts at the other end, and its first language puts the engine in the report.
        for code in reversed(workspace.settings.languages[1:]):
            yield partial(workspace.raw_tally, UNDER_TEST, corpus_of(code), code)
