"""The role of the main process: prepare the run, gather the records, write the reports."""

import re
import shlex
import shutil
import tempfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from brahmic_verify.errors import InputError
from brahmic_verify.plugin.items import names_of
from brahmic_verify.plugin.runner import WORKSPACE
from brahmic_verify.review import text
from brahmic_verify.review.judging import Verdict
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.plan import Plan, prepare
from brahmic_verify.runs.reports import write_reports
from brahmic_verify.runs.results import Record, Results, assemble, bare_record
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import printable

WORKER_KEY = "brahmic_verify"


class Controller:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self._config, self._settings = config, settings
        self._folder = settings.report or Path()
        self._plan: Plan | None = None
        self._records: dict[str, Record] = {}
        self._inputs: list[dict[str, Any]] = []
        self._seconds: dict[str, float] = {}
        self._problems: list[str] = []
        self._collected: list[str] = []
        self._started: dict[str, str] = {}
        self._crashed: list[str] = []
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

    def _announce(self, message: str) -> None:
        if terminal := self._config.pluginmanager.get_plugin("terminalreporter"):
            terminal.write_line(printable(message))
            terminal.flush()

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        if self._plan and not self._plan["scratch"]:
            self._plan["scratch"] = tempfile.mkdtemp(prefix="brahmic-verify-")
        node.workerinput[WORKER_KEY] = self._plan
        node.workerinput["brahmic_verify_crashed"] = self._crashed
        node.workerinput["brahmic_verify_groups"] = self._config.option.dist == "loadgroup"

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
        if sent := getattr(report, "brahmic_verify", None):
            if report.nodeid not in self._crashed:
                self._records[sent["record"]["id"]] = sent["record"]
            self._seconds[sent["record"]["id"]] = report.duration
            self._inputs += sent["inputs"]
        elif report.failed and report.when not in ("setup", "call", "teardown"):
            # A scheduler of groups adds the group's name to the node id.
            nodeid = re.sub(r"@[^]@]*$", "", report.nodeid)
            record = _record_of_crash(self._started.get(nodeid, nodeid))
            self._records[record["id"]] = record
            self._crashed.append(nodeid)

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
        unrun = [names_of(nodeid)[0] for nodeid in self._collected if nodeid not in self._started]
        if self._crashed and (unrun := [id_ for id_ in unrun if id_ not in self._records]):
            self._problems.append(f"{len(unrun):,} checks never ran: {', '.join(unrun)}")
        if not self._records:
            self._problems.append("no check ran")
        self._results = assemble(
            self._plan["tokenizer"],
            list(self._records.values()),
            self._inputs,
            command=shlex.join(["pytest", *self._config.invocation_params.args]),
            strict=self._settings.strict,
            problems=self._problems,
        )
        if self._records and self._results["problems"] and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        try:
            write_reports(self._results, self._seconds, self._folder)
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
        for line in text.terminal_summary(self._results):
            terminalreporter.write_line(line)
        terminalreporter.write_line(printable(f"report: {self._folder / 'report.html'}"))

    def pytest_unconfigure(self) -> None:
        if self._plan and self._plan["scratch"]:
            shutil.rmtree(self._plan["scratch"], ignore_errors=True)


def _is_a_verdict(report: pytest.TestReport) -> bool:
    return hasattr(report, "brahmic_verify") and isinstance(report.longrepr, str)


def _record_of_crash(nodeid: str) -> Record:
    """Return the record of a check whose worker died, under the check's own id."""
    id_, suite, test = names_of(nodeid)
    record = bare_record(id_, Verdict.FAILED, "the worker died while running it")
    record.update({"suite": suite, "test": test})
    if claim := ledger().claims.get(id_):
        record.update({"says": claim.says, "printed": claim.printed, "source": claim.source})
        record["basis"] = claim.basis
    return record
