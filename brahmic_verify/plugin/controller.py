"""The role of the main process: prepare the run, gather the records, write the reports."""

import gc
import shlex
import shutil
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from brahmic_verify.claims.known_failures import load_known_failures
from brahmic_verify.errors import InputError
from brahmic_verify.plugin.records import id_of_node, record_of_crash
from brahmic_verify.plugin.runner import WORKSPACE
from brahmic_verify.plugin.scheduling import scheduler_by_comparator
from brahmic_verify.report import text, write_reports
from brahmic_verify.report.results import Record, Results, assemble
from brahmic_verify.text.display import printable, some
from brahmic_verify.workspace.measurements import Workspace
from brahmic_verify.workspace.plan import Plan, prepare
from brahmic_verify.workspace.settings import Settings

WORKER_KEY = "brahmic_verify"


class Controller:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self._config, self._settings = config, settings
        self._plan: Plan | None = None
        self._records: dict[str, Record] = {}
        self._inputs: list[dict[str, Any]] = []
        self._seconds: dict[str, float] = {}
        self._problems: list[str] = []
        self._collected: list[str] = []
        self._started: dict[str, str] = {}
        self._a_worker_died = False
        self._results: Results | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        if self._config.option.collectonly or self._config.option.showfixtures:
            return
        try:
            self._plan, model = prepare(self._settings, self._announce)
            self._config.stash[WORKSPACE] = Workspace(self._settings, self._plan, model)
        except InputError as error:
            raise pytest.UsageError(printable(str(error))) from None
        gc.freeze()  # As `Inputs.remembered` does, which a controller of workers never calls.

    def _announce(self, message: str) -> None:
        if terminal := self._config.pluginmanager.get_plugin("terminalreporter"):
            terminal.write_line(printable(message))
            terminal.flush()

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput[WORKER_KEY] = self._plan

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        return scheduler_by_comparator(config, log) if config.getoption("dist") == "load" else None

    def pytest_report_header(self) -> list[str]:
        return text.identity(self._plan["tokenizer"]) if self._plan else []

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self._problems.append(f"{report.nodeid} could not be collected")

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self, ids: list[str]) -> None:
        self._collected = list(ids)

    def pytest_runtest_logstart(self, nodeid: str, location: tuple[str, int | None, str]) -> None:
        # A node id has no folder when the suites lie outside pytest's root; the location has.
        self._started[nodeid] = f"{Path(location[0]).as_posix()}::{nodeid.partition('::')[2]}"

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        sent = getattr(report, "brahmic_verify", None)
        if sent:
            record = sent["record"]
            self._records[record["id"]] = record
            self._seconds[record["id"]] = report.duration
            self._inputs += sent["inputs"]
            if sent["unloadable"]:
                self._problems.append(record["note"])
        elif report.failed and report.when not in ("setup", "call", "teardown"):
            record = record_of_crash(self._started.get(report.nodeid, report.nodeid))
            self._records[record["id"]] = record
            self._a_worker_died = True

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._plan is None:
            return
        stopped = session.shouldstop or session.shouldfail
        if stopped or session.exitstatus in (
            pytest.ExitCode.INTERRUPTED,
            pytest.ExitCode.INTERNAL_ERROR,
        ):
            self._problems.append("the run stopped early, so checks are missing")
        unrun = [id_of_node(nodeid) for nodeid in self._collected if nodeid not in self._started]
        if self._a_worker_died and (unrun := [id_ for id_ in unrun if id_ not in self._records]):
            self._problems.append(f"{len(unrun):,} checks never ran: {', '.join(unrun)}")
        if not self._records:
            self._problems.append("no check ran")
        elif self._problems and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        self._results = assemble(
            self._plan["tokenizer"],
            list(self._records.values()),
            self._inputs,
            command=shlex.join(["pytest", *self._config.invocation_params.args]),
            strict=self._settings.strict,
            problems=self._problems,
        )
        try:
            write_reports(self._results, self._seconds, self._settings.report)
        except InputError as error:
            raise pytest.exit.Exception(str(error), pytest.ExitCode.USAGE_ERROR) from None

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> Generator[None]:
        """Show each finding once, in our section, and leave pytest to show only crashes."""
        failed = terminalreporter.stats.get("failed", [])
        if failed and self._results and self._config.get_verbosity() <= 0:
            terminalreporter.stats["failed"] = [r for r in failed if not _is_a_verdict(r)]
        try:
            yield
        finally:
            if failed:
                terminalreporter.stats["failed"] = failed
        self._summarise(terminalreporter)

    def _summarise(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self._results is None:
            return
        terminalreporter.section("brahmic-verify")
        for line in text.terminal_summary(self._results, shutil.get_terminal_size((100, 24))[0]):
            terminalreporter.write_line(line)
        if path := self._settings.known_failures:
            listed = load_known_failures(path, self._results["tokenizer"]["sha256"])
            unmatched = sorted(listed.keys() - self._records.keys())
            if unmatched:
                warning = f"known failures that match no check of this run: {some(unmatched)}"
                terminalreporter.write_line(printable(warning), yellow=True)
        terminalreporter.write_line(printable(f"report: {self._settings.report / 'report.html'}"))

    def pytest_unconfigure(self) -> None:
        if self._plan:
            shutil.rmtree(self._plan["scratch"], ignore_errors=True)


def _is_a_verdict(report: pytest.TestReport) -> bool:
    return hasattr(report, "brahmic_verify") and isinstance(report.longrepr, str)
