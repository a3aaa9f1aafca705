"""The role of whichever process runs the checks: fixtures, and a record for each check."""

from collections.abc import Callable, Generator
from pathlib import Path

import pytest

from brahmic_verify.assets import CROP
from brahmic_verify.claims.known_failures import KnownFailure
from brahmic_verify.diagnose.findings import Finding
from brahmic_verify.errors import panics_as_errors
from brahmic_verify.plugin import records
from brahmic_verify.plugin.checks import Check, ClaimCheck
from brahmic_verify.plugin.scheduling import running_order
from brahmic_verify.tokenizer import TokenizerModel, UnloadableError
from brahmic_verify.workspace.ahead import working_ahead
from brahmic_verify.workspace.gate import Diagnostic, Gate, gate_of
from brahmic_verify.workspace.measurements import Workspace

WORKSPACE = pytest.StashKey[Workspace]()
_RUNNING = pytest.StashKey[set[str]]()
_CHECK = pytest.StashKey[Check]()


def is_check(path: Path) -> bool:
    """Whether a test file is in one of the suites. A project's own tests are left alone.

    The suites may be a checkout's while the plugin is an installed copy, so they are known by
    their layout and not by their path.
    """
    return path.parent.parent.name == "suites" and (path.parent.parent / "structural").is_dir()


@pytest.fixture(scope="session")
def workspace(pytestconfig: pytest.Config) -> Workspace:
    return pytestconfig.stash[WORKSPACE]


@pytest.fixture(scope="session")
def bench(workspace: Workspace) -> Workspace:
    """Another name for `workspace`, which checks written for release 0.1 use."""
    return workspace


@pytest.fixture(scope="session")
def tokenizer(workspace: Workspace) -> TokenizerModel:
    """The tokenizer under test: the one given, or the one that the recipe builds."""
    return workspace.tokenizer()


@pytest.fixture(scope="session")
def crop(workspace: Workspace) -> TokenizerModel:
    """o200k_cropped, the paper's Stage 1."""
    return workspace.tokenizer(CROP)


@pytest.fixture
def check(request: pytest.FixtureRequest) -> Check:
    return _check_of(request.node)


@pytest.fixture
def gate(workspace: Workspace) -> Gate:
    return gate_of(workspace)


@pytest.fixture
def examine(request: pytest.FixtureRequest, check: Check, gate: Gate) -> Callable[..., None]:
    """Run a diagnostic and report its findings, but for those that another check reports."""

    def run(diagnostic: Diagnostic, *case: str) -> None:
        found, asking = gate.findings(diagnostic, *case), records.check_id(request.node)
        causes = {each.cause for each in found if isinstance(each, Finding) and each.is_fault}
        owners = {c: gate.owner(c, asking, request.config.stash[_RUNNING]) for c in causes}
        check.report(found, {cause: id_ for cause, id_ in owners.items() if id_ != asking})

    return run


@pytest.fixture
def claim(request: pytest.FixtureRequest) -> Check:
    return _check_of(request.node)


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """Leave out the timings unless `-m speed` or their path asks for them."""
    is_speed = collection_path.name == "speed" and is_check(collection_path / "test.py")
    named = any(
        collection_path.name in Path(arg.partition("::")[0]).parts[-2:] for arg in config.args
    )
    if is_speed and not named and "speed" not in config.option.markexpr:
        return True
    # Collecting the paper's claims only to deselect them would slow the gate.
    if (
        config.option.markexpr == "health"
        and is_check(collection_path)
        and collection_path.is_file()
    ):
        return None if b"health" in collection_path.read_bytes() else True
    return None


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: running_order(item) if is_check(item.path) else (0, ""))


def pytest_collection_finish(session: pytest.Session) -> None:
    running = {records.check_id(item) for item in session.items if is_check(item.path)}
    session.config.stash[_RUNNING] = running
    if workspace := session.config.stash.get(WORKSPACE, None):
        workspace.reviews_the_paper = any(not id_.startswith("health/") for id_ in running)


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session: pytest.Session) -> Generator[None, object, object]:
    workspace = session.config.stash.get(WORKSPACE, None)
    if workspace is None or hasattr(session.config, "workerinput"):
        return (yield)
    with working_ahead(workspace, session.config.stash.get(_RUNNING, set())):
        return (yield)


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
    listed = workspace.plan["known_failures"].get(records.check_id(item))
    accepted = KnownFailure(**listed) if listed else None
    lossy = (
        accepted is not None
        and item.path.parent.name == "health"
        and gate_of(workspace).has_lossy_traits
    )
    record = records.make_record(item, _check_of(item), error, accepted, lossy)
    if records.replaces_the_traceback(record, error):
        call.excinfo = None  # Or pytest would format one, which takes longer than most checks.
    try:
        report = yield
    finally:
        call.excinfo = raised
    records.show_in_pytest(report, record, error, strict=workspace.settings.strict)
    # xdist sends a report's attributes to the controller, so these must be plain values.
    report.brahmic_verify = {  # type: ignore[attr-defined]
        "record": record,
        "inputs": workspace.used,
        "unloadable": isinstance(error, UnloadableError),
    }
    workspace.used = []
    return report


def _check_of(item: pytest.Item) -> Check:
    if _CHECK not in item.stash:
        claim = records.claim_of(item)
        item.stash[_CHECK] = ClaimCheck(claim, item.config.stash[WORKSPACE]) if claim else Check()
    return item.stash[_CHECK]
