"""The role of the main process: prepare the run, gather the records, write the reports."""

import shlex
import shutil
from typing import Any

import pytest

from brahmic_verify.claims.known_failures import load_known_failures
from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.errors import InputError
from brahmic_verify.plugin.bench import Bench
from brahmic_verify.plugin.preparation import Plan, prepare
from brahmic_verify.plugin.runner import BENCH
from brahmic_verify.plugin.scheduling import scheduler_by_comparator
from brahmic_verify.plugin.settings import Settings
from brahmic_verify.report import text, write_reports
from brahmic_verify.report.results import Record, Results, assemble, bare_record
from brahmic_verify.text.display import printable, some

WORKER_KEY = "brahmic_verify"


class Controller:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self._config, self._settings = config, settings
        self._plan: Plan | None = None
        self._records: dict[str, Record] = {}
        self._inputs: list[dict[str, Any]] = []
        self._seconds: dict[str, float] = {}
        self._problems: list[str] = []
        self._results: Results | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        if self._config.option.collectonly or self._config.option.showfixtures:
            return
        try:
            self._plan, model = prepare(self._settings, self._announce)
            self._config.stash[BENCH] = Bench(self._settings, self._plan, model)
        except InputError as error:
            raise pytest.UsageError(printable(str(error))) from None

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
            note = "the worker died while running it"
            self._records[report.nodeid] = bare_record(report.nodeid, Verdict.FAILED, note)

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

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if self._results is None:
            return
        terminalreporter.section("brahmic-verify")
        for line in text.terminal_summary(self._results):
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
