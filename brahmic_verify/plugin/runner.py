"""The role of whichever process runs the checks: fixtures, and a record for each check."""

from collections.abc import Generator, Iterator
from pathlib import Path

import pytest

from brahmic_verify.assets import CROP
from brahmic_verify.errors import InputError, MissingInputError, panics_as_errors
from brahmic_verify.gate.run import run_gate
from brahmic_verify.gate.table import CHECKS, Row
from brahmic_verify.plugin.checks import ClaimCheck
from brahmic_verify.plugin.items import arrange, is_check, names_of_item, subject_of
from brahmic_verify.review.judging import Verdict
from brahmic_verify.review.ledger import Claim
from brahmic_verify.runs.records import Check, Concluded
from brahmic_verify.runs.results import Record, fails_the_run
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.tokenizer import TokenizerModel

WORKSPACE = pytest.StashKey[Workspace]()
_CHECK = pytest.StashKey[Check]()
_RECORD = pytest.StashKey[Record]()
_GATE = pytest.StashKey[tuple[Iterator[Record], dict[str, Record]]]()


@pytest.fixture(scope="session")
def tokenizer(pytestconfig: pytest.Config) -> TokenizerModel:
    """The tokenizer under test, for a project's own tests. The suites use `under_test`."""
    return pytestconfig.stash[WORKSPACE].tokenizer()


@pytest.fixture(scope="session")
def workspace(pytestconfig: pytest.Config) -> Workspace:
    return pytestconfig.stash[WORKSPACE]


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
    return _check_of(request.node)


@pytest.fixture
def claim(request: pytest.FixtureRequest) -> Check:
    return _check_of(request.node)


def run_row(item: pytest.Item, row: Row) -> None:
    """Run the gate as far as this row, and keep the row's record for the item's report."""
    if _GATE not in item.config.stash:
        crashed = _crashed(item.config)
        chosen = [subject_of(each) for each in item.session.items if each.nodeid not in crashed]
        rows = [each for each in CHECKS if each in chosen]
        item.config.stash[_GATE] = run_gate(item.config.stash[WORKSPACE], rows), {}
    running, records = item.config.stash[_GATE]
    while row.id not in records:
        record = next(running)
        records[record["id"]] = record
    item.stash[_RECORD] = records[row.id]


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """Leave out the timings unless they are asked for, and the paper if only the gate is."""
    if not is_check(collection_path / "test.py"):
        return None
    suite, marks = collection_path.name, config.option.markexpr
    if any(suite in Path(arg.partition("::")[0]).parts[-2:] for arg in config.args):
        return None
    if (suite == "speed" and "speed" not in marks) or (marks == "health" != suite):
        return True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    arrange(items)
    for item in items:
        if isinstance(row := subject_of(item), Row):  # So that `-k test_long_run` finds it.
            _, name, *case = row.id.split("/")
            item.extra_keyword_matches.add(
                f"test_{name.replace('-', '_')}{case or ''}".replace("'", "")
            )


def pytest_collection_finish(session: pytest.Session) -> None:
    if workspace := session.config.stash.get(WORKSPACE, None):
        checks = (item for item in session.items if is_check(item.path))
        workspace.reviews_the_paper = any(not isinstance(subject_of(i), Row) for i in checks)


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
    if not is_check(item.path) or (call.when != "call" and call.excinfo is None):
        return (yield)
    workspace, raised = item.config.stash[WORKSPACE], call.excinfo
    error = raised.value if raised else None
    if isinstance(error, pytest.skip.Exception):
        error = MissingInputError(str(error))
    elif isinstance(error, InputError | Concluded):
        call.excinfo = None  # Or pytest would format a traceback, which outlasts most checks.
    record = item.stash.get(_RECORD, None) or _check_of(item).record(workspace, error)
    try:
        report = yield
    finally:
        call.excinfo = raised
    _show_verdict(report, record, strict=workspace.settings.strict)
    # xdist sends a report's attributes to the controller, so these must be plain values.
    report.brahmic_verify = {"record": record, "inputs": workspace.used}  # type: ignore[attr-defined]
    workspace.used = []
    return report


def _show_verdict(report: pytest.TestReport, record: Record, *, strict: bool) -> None:
    """Turn a verdict into pytest's pass, fail, xfail or skip."""
    verdict, message = record["verdict"], f"{record['verdict']}: {record['note']}"
    if fails_the_run(record, strict=strict):
        if not report.failed:  # A crash keeps its traceback.
            report.outcome, report.longrepr = "failed", message
    elif verdict not in (Verdict.REPRODUCED, Verdict.MET):
        report.outcome = "skipped"
        report.longrepr = (report.location[0], (report.location[1] or 0) + 1, message)
        if verdict in (Verdict.REFUTED, Verdict.KNOWN_FAILURE):
            report.wasxfail = message
    properties = {"verdict": verdict, "printed": record["printed"], "measured": record["shown"]}
    report.user_properties += [(k, v) for k, v in properties.items() if v is not None]


def _check_of(item: pytest.Item) -> Check:
    if _CHECK not in item.stash:
        id_, suite, test = names_of_item(item)
        sentence = (getattr(item, "function", None).__doc__ or "").strip().partition("\n")[0]
        item.stash[_CHECK] = Check(id_, sentence, suite=suite, test=test)
        if isinstance(claim := subject_of(item), Claim):
            workspace = item.config.stash[WORKSPACE]
            item.stash[_CHECK] = ClaimCheck(claim, workspace, sentence, suite=suite, test=test)
    return item.stash[_CHECK]


def pytest_unconfigure(config: pytest.Config) -> None:
    if workspace := config.stash.get(WORKSPACE, None):
        workspace.close()
