"""The role of the main process: prepare the run, gather the records, and show the outcome."""

import re
import shlex
import shutil
import tempfile
import traceback
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest

from brahmic_verify import summaries
from brahmic_verify.errors import InputError, panics_as_errors, wants_tracebacks, why_unfinished
from brahmic_verify.plugin.items import Names, id_in
from brahmic_verify.plugin.runner import WORKSPACE, paper_workspace
from brahmic_verify.runs import outcome, reports
from brahmic_verify.runs.plan import Plan, prepare
from brahmic_verify.runs.reports import text
from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.results import Results, unfinished_record
from brahmic_verify.runs.run import Run
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import counted, printable, some

WORKER_KEY = "brahmic_verify"
_INCOMPLETE = outcome.EXIT_CODES[outcome.Outcome.INCOMPLETE]
_WORKER_DIED = "the worker died while running it; see that memory is free, or use fewer workers"
# Only these does pytest choose by counting tests. It keeps its others, as for an interrupt.
_CODES_OF_A_FINISHED_RUN = (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)


@contextmanager
def one_line_errors() -> Iterator[None]:
    """End pytest with one line, and no traceback, if the block raises."""
    try:
        with panics_as_errors():
            yield
    except InputError as error:
        raise pytest.UsageError(printable(str(error))) from None
    except Exception as error:
        if wants_tracebacks():
            traceback.print_exception(error)
        message = printable(f"incomplete: {why_unfinished(error)}")
        raise pytest.exit.Exception(message, _INCOMPLETE) from None


class Controller:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self._config = config
        self._settings = settings
        self._plan: Plan | None = None
        self._run: Run | None = None
        self._summary: Summary | None = None
        self._selected: dict[str, str] = {}  # Each check's id, by its node id.
        self._names: dict[str, Names] = {}  # Of the checks that have begun, by node id.
        self._crashed: list[str] = []  # Node ids.
        self._other_tests = 0

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        if self._config.option.collectonly or self._config.option.showfixtures:
            return
        with one_line_errors():
            self._plan, model = prepare(self._settings, self._announce)
            workspace = Workspace(self._settings, self._plan, model)
            self._config.stash[WORKSPACE] = workspace
            command = shlex.join(["pytest", *self._config.invocation_params.args])

            def accept_command(path: Path) -> str:
                return f"{command} {shlex.quote(f'--tokenizer-accept={path}')}"

            self._run = Run(workspace, command, accept_command)
            self._run.begin()

    def _announce(self, message: str) -> None:
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if terminal:
            terminal.write_line(printable(message))
            terminal.flush()

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        if self._plan and not self._plan["scratch"]:
            with one_line_errors():
                self._plan["scratch"] = tempfile.mkdtemp(prefix="brahmic-verify-")
        node.workerinput[WORKER_KEY] = self._plan
        node.workerinput["brahmic_verify_crashed"] = self._crashed
        node.workerinput["brahmic_verify_groups"] = self._config.option.dist == "loadgroup"

    def pytest_report_header(self) -> list[str]:
        return text.identity(self._plan["tokenizer"]) if self._plan else []

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed and self._run:
            self._run.problems.append(f"{report.nodeid} could not be collected")

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if self._run is None:
            return
        sent = getattr(report, "brahmic_verify", None)
        nodeid = _without_its_group(report.nodeid)
        if sent is not None:
            self._receive(self._run, nodeid, sent, report.duration)
        elif report.when in ("setup", "call", "teardown"):
            self._other_tests += 1
            if report.failed:
                self._run.other_failures.append(nodeid)
        elif report.failed:  # This is how xdist reports that a worker died.
            self._record_a_crash(self._run, nodeid)

    def _receive(self, run: Run, nodeid: str, sent: dict[str, Any], seconds: float) -> None:
        self._names[nodeid] = Names(*sent["names"])
        if "selection" in sent and not self._selected:
            self._take_the_selection(run, sent["selection"])
        if "record" in sent and nodeid not in self._crashed:
            record = sent["record"]
            run.records[record["id"]] = record
            run.seconds[record["id"]] = seconds
            run.inputs += sent["inputs"]

    def _take_the_selection(self, run: Run, selection: dict[str, Any]) -> None:
        self._selected = {_without_its_group(k): id_ for k, id_ in selection["ids"].items()}
        run.is_partial = selection["is_partial"]
        run.deselected = set(selection["existing"])
        if selection["reviews_the_paper"] and not run.is_partial and self._settings.report:
            # This run is to write the review, so an older one must not pass for its work.
            reports.discard(self._settings.report, reports.OF_THE_REVIEW)

    def _record_a_crash(self, run: Run, nodeid: str) -> None:
        self._crashed.append(nodeid)
        if nodeid in self._names:
            id_, suite, test = self._names[nodeid]
            run.records[id_] = unfinished_record(id_, suite, test, _WORKER_DIED)
        else:  # It died before it could say which check it was on, or on a test of the project's.
            run.problems.append(f"{id_in(nodeid)} did not finish: {_WORKER_DIED}")

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._run is None:
            return
        self._note_what_is_missing(self._run, session)
        try:
            self._summary = self._run.finish(self._summarize)
        except InputError as error:
            raise pytest.exit.Exception(str(error), pytest.ExitCode.USAGE_ERROR) from None
        if session.exitstatus in _CODES_OF_A_FINISHED_RUN:
            code = outcome.exit_code(self._summary.results)
            # Another plugin may have failed the session for a reason of its own.
            session.exitstatus = code or session.exitstatus

    def _note_what_is_missing(self, run: Run, session: pytest.Session) -> None:
        run.not_run = [id_ for id_ in self._selected.values() if id_ not in run.records]
        ended_early = session.exitstatus in (
            pytest.ExitCode.INTERRUPTED,
            pytest.ExitCode.INTERNAL_ERROR,
        )
        if session.shouldstop or session.shouldfail or ended_early:
            run.problems.append("the run stopped early, so checks are missing")
        elif run.not_run:
            run.problems.append(
                f"{counted(len(run.not_run), 'check')} never ran: {some(run.not_run)}"
            )
        if not run.records and not self._other_tests:
            run.problems.append("no check ran")

    def _summarize(self, results: Results) -> Summary:
        if summaries.reviews_the_paper(results):
            from brahmic_verify.review.concluding import add_the_review

            add_the_review(results, paper_workspace(self._config))
        return summaries.summary_of(results)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> Generator[None]:
        """Show each finding once, in our section, and leave the project's own tests to pytest."""
        stats = terminalreporter.stats
        all_reports = {kind: stats[kind] for kind in stats.keys() & {"failed", "error"}}
        if self._summary and self._config.get_verbosity() <= 0:
            for kind, listed in all_reports.items():
                stats[kind] = [report for report in listed if not _is_in_our_section(report)]
        try:
            yield
        finally:
            stats.update(all_reports)
        if self._summary:
            terminalreporter.section("brahmic-verify")
            for line in text.terminal(self._summary):
                terminalreporter.write_line(line)

    def pytest_unconfigure(self) -> None:
        if self._plan and self._plan["scratch"]:
            shutil.rmtree(self._plan["scratch"], ignore_errors=True)


def _without_its_group(nodeid: str) -> str:
    """Return a node id without the name that xdist's scheduler of groups adds to it."""
    return re.sub(r"@[^]@]*$", "", nodeid)


def _is_in_our_section(report: pytest.TestReport) -> bool:
    """Return whether the report is a check's, and has no traceback that the user asked for."""
    return hasattr(report, "brahmic_verify") and isinstance(report.longrepr, str)
