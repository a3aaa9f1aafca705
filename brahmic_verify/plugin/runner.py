"""The role of whichever process runs the checks: fixtures, and a record for each check."""

import traceback
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from brahmic_verify.assets import CROP
from brahmic_verify.errors import (
    InputError,
    MissingInputError,
    UnfinishedError,
    panics_as_errors,
    wants_tracebacks,
)
from brahmic_verify.gate.run import run_gate
from brahmic_verify.gate.table import CHECKS, Row
from brahmic_verify.plugin import selection
from brahmic_verify.plugin.items import arrange, claim_of, is_check, names_of_item, row_of
from brahmic_verify.runs.outcome import fails_the_run
from brahmic_verify.runs.records import Check, Concluded
from brahmic_verify.runs.reports.junit import message_of
from brahmic_verify.runs.results import Record
from brahmic_verify.runs.verdict import EXPECTED_FAILURES, PASSING, Verdict
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.tokenizer import TokenizerModel

if TYPE_CHECKING:
    from brahmic_verify.review.workspace import PaperWorkspace

WORKSPACE = pytest.StashKey[Workspace]()
SELECTION = pytest.StashKey[selection.Selection]()
_PAPER_WORKSPACE = pytest.StashKey["PaperWorkspace"]()
_HAS_SENT_THE_SELECTION = pytest.StashKey[bool]()
_CHECK = pytest.StashKey[Check]()
_RECORD = pytest.StashKey[Record]()
_GATE = pytest.StashKey[tuple[Iterator[Record], dict[str, Record]]]()


def paper_workspace(config: pytest.Config) -> "PaperWorkspace":
    """Return the workspace of the paper's checks. The review is loaded only when this is asked."""
    from brahmic_verify.review.workspace import PaperWorkspace

    if _PAPER_WORKSPACE not in config.stash:
        plain = config.stash[WORKSPACE]
        workspace = PaperWorkspace(plain.settings, plain.plan, plain.tokenizer_if_loaded())
        config.stash[_PAPER_WORKSPACE] = workspace
    return config.stash[_PAPER_WORKSPACE]


@pytest.fixture(scope="session")
def tokenizer(pytestconfig: pytest.Config) -> TokenizerModel:
    """The tokenizer under test, for a project's own tests. The suites use `under_test`."""
    return pytestconfig.stash[WORKSPACE].tokenizer()


@pytest.fixture(scope="session")
def workspace(pytestconfig: pytest.Config) -> "PaperWorkspace":
    """The run's inputs and measurements."""
    return paper_workspace(pytestconfig)


@pytest.fixture(scope="session")
def bench(workspace: Workspace) -> Workspace:
    """Another name for `workspace`, which checks written for release 0.1 use."""
    return workspace


@pytest.fixture(scope="session")
def under_test(workspace: Workspace) -> TokenizerModel:
    """The tokenizer that was given, or the one that the recipe builds."""
    return workspace.tokenizer()


@pytest.fixture(scope="session")
def crop(workspace: Workspace) -> TokenizerModel:
    """o200k_cropped, the paper's Stage 1."""
    return workspace.tokenizer(CROP)


@pytest.fixture
def check(request: pytest.FixtureRequest) -> Check:
    """What a check that is no claim of the paper reports to."""
    return _check_of(request.node)


@pytest.fixture
def claim(request: pytest.FixtureRequest) -> Check:
    """One claim of the paper, for a test that is marked with `@claims`."""
    return _check_of(request.node)


def run_row(item: pytest.Item, row: Row) -> None:
    """Run the gate as far as this row, and keep the row's record for the item's report."""
    if _GATE not in item.config.stash:
        crashed = _crashed(item.config)
        selected = [row_of(each) for each in item.session.items if each.nodeid not in crashed]
        rows = [each for each in CHECKS if each in selected]
        item.config.stash[_GATE] = (
            run_gate(item.config.stash[WORKSPACE], rows, tries_edits=True),
            {},
        )
    running, records = item.config.stash[_GATE]
    while row.id not in records:
        record = next(running)
        records[record["id"]] = record
    item.stash[_RECORD] = records[row.id]


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    is_a_suite = is_check(collection_path / "test.py")
    if is_a_suite and selection.is_left_out(collection_path, config):
        return True
    return None  # Other plugins may still have a say.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    arrange(items)
    for item in items:
        row = row_of(item)
        if row:  # So that `-k test_long_run` finds it.
            case = f"[{row.case}]" if row.case else ""
            item.extra_keyword_matches.add(f"test_{row.name.replace('-', '_')}{case}")


def pytest_collection_finish(session: pytest.Session) -> None:
    if WORKSPACE in session.config.stash and selection.reviews_the_paper(session.items):
        # The gate's rows then share the paper's measurements, and have its default baseline.
        session.config.stash[WORKSPACE] = paper_workspace(session.config)


def _crashed(config: pytest.Config) -> list[str]:
    """Return the node ids of the tests that killed a worker before this one started."""
    return list(getattr(config, "workerinput", {}).get("brahmic_verify_crashed", ()))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.nodeid in _crashed(item.config):  # xdist hands a group's test to the next worker.
        pytest.skip("it has killed a worker")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None]:
    with panics_as_errors():
        return (yield)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Send a check's record with its report. xdist sends only attributes that are plain values."""
    if not is_check(item.path):
        return (yield)
    sent: dict[str, Any] = {"names": tuple(names_of_item(item))}
    if _HAS_SENT_THE_SELECTION not in item.config.stash:
        item.config.stash[_HAS_SENT_THE_SELECTION] = True
        sent["selection"] = item.config.stash[SELECTION].describe(item.session)
    raised = call.excinfo
    if call.when == "call" or raised is not None:
        workspace = item.config.stash[WORKSPACE]
        sent["record"] = _record_of(item, workspace, raised.value if raised else None)
        sent["inputs"], workspace.used = workspace.used, []
    # Formatting a traceback outlasts most checks, and only an exception of ours is worth one.
    if raised and not _is_worth_a_traceback(raised.value, sent["record"]):
        call.excinfo = None
    try:
        report = yield
    finally:
        call.excinfo = raised
    if "record" in sent:
        _show_verdict(report, sent["record"], strict=item.config.stash[WORKSPACE].settings.strict)
    report.brahmic_verify = sent  # type: ignore[attr-defined]
    return report


def _is_worth_a_traceback(error: BaseException, record: Record) -> bool:
    if isinstance(error, InputError | Concluded | UnfinishedError | pytest.skip.Exception):
        return False
    return record["unfinished"] and wants_tracebacks()


def _record_of(item: pytest.Item, workspace: Workspace, error: BaseException | None) -> Record:
    if _RECORD in item.stash:
        return item.stash[_RECORD]
    check = _check_of(item)
    if isinstance(error, pytest.skip.Exception):
        error = MissingInputError(str(error))
    elif isinstance(error, AssertionError | pytest.fail.Exception) and _is_from_the_test(
        error, item
    ):
        # In a test, `assert` is a way to give the verdict.
        check.verdict = Verdict.FAILED
        check.comments.append(str(error).partition("\n")[0] or "an assertion failed")
        error = None
    return check.record(workspace, error)


def _is_from_the_test(error: BaseException, item: pytest.Item) -> bool:
    """Return whether the test's own file raised the error, and not our package or a library."""
    if isinstance(error, pytest.fail.Exception):
        return True
    frames = traceback.extract_tb(error.__traceback__)
    return bool(frames) and Path(frames[-1].filename).parent == item.path.parent


def _show_verdict(report: pytest.TestReport, record: Record, *, strict: bool) -> None:
    """Turn a verdict into pytest's pass, fail, error, xfail or skip."""
    verdict = record["verdict"]
    message = message_of(record)
    if fails_the_run(record, strict=strict):
        report.outcome, report.longrepr = "failed", message
    elif record["unfinished"]:
        report.outcome = "failed"  # `pytest_report_teststatus` shows it as an error.
        report.longrepr = report.longrepr or f"incomplete: {record['note']}"
    elif verdict not in PASSING:
        report.outcome = "skipped"
        report.longrepr = (report.location[0], (report.location[1] or 0) + 1, message)
        if verdict in EXPECTED_FAILURES:
            report.wasxfail = message
    properties = {"verdict": verdict, "printed": record["printed"], "measured": record["shown"]}
    report.user_properties += [(k, v) for k, v in properties.items() if v is not None]


@pytest.hookimpl(tryfirst=True)
def pytest_report_teststatus(report: pytest.TestReport) -> tuple[str, str, str] | None:
    record = getattr(report, "brahmic_verify", {}).get("record")
    if record and record["unfinished"] and record["verdict"] != Verdict.FAILED:
        return "error", "E", "INCOMPLETE"
    return None


def _check_of(item: pytest.Item) -> Check:
    if _CHECK not in item.stash:
        item.stash[_CHECK] = _new_check(item)
    return item.stash[_CHECK]


def _new_check(item: pytest.Item) -> Check:
    id_, suite, test = names_of_item(item)
    sentence = (getattr(item, "function", None).__doc__ or "").strip().partition("\n")[0]
    entry = claim_of(item)
    if entry is None:
        return Check(id_, sentence, suite=suite, test=test)
    from brahmic_verify.review.claim_check import ClaimCheck

    return ClaimCheck(entry, paper_workspace(item.config), sentence, suite=suite, test=test)


def pytest_unconfigure(config: pytest.Config) -> None:
    if WORKSPACE in config.stash:
        config.stash[WORKSPACE].close()
    if _PAPER_WORKSPACE in config.stash:
        config.stash[_PAPER_WORKSPACE].close()
