"""The worked examples in docstrings, and the direction of imports."""

import ast
import doctest
import importlib
import inspect

import pytest

from brahmic_verify.gate.table import CHECKS
from brahmic_verify.locations import PACKAGE, SUITES

SOURCES = sorted(PACKAGE.rglob("*.py"))
LAYERS = """
machine errors interrupts supervising locations files memory processes observe schema probes
text tokenizer corpus assets measure volume surgery runs review gate comparison extension
summaries api __init__ plugin cli __main__"""
JOBS = {"review", "gate", "comparison", "extension"}


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in p.read_text("utf-8")], ids=lambda p: p.stem
)
def test_examples(path):
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted
    assert not failed


def imported_layers(source, *, is_a_suite=False):
    """The parts of the package that some code imports, in any of Python's ways."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert is_a_suite or not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    parts = {
        f"{name}.__init__".split(".")[1] for name in names if name.startswith("brahmic_verify")
    }
    return {part if part in LAYERS.split() else "__init__" for part in parts - {"__version__"}}


def test_every_way_to_import_is_seen():
    source = "import brahmic_verify.cli.main; from brahmic_verify import gate, check, __version__"
    assert imported_layers(source) == {"cli", "gate", "__init__"}


def test_imports_run_one_way():
    for path in SOURCES:
        own = LAYERS.split().index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        assert imported_layers(path.read_text("utf-8")) <= set(LAYERS.split()[: own + 1]), path


@pytest.mark.parametrize("job", sorted(JOBS))
def test_only_extension_uses_another_job(job):
    allowed = {"extension", "gate"} if job == "extension" else {job}
    for path in (PACKAGE / job).rglob("*.py"):
        assert imported_layers(path.read_text("utf-8")) & JOBS <= allowed, path


def test_a_suite_uses_only_its_own_job():
    for path in SUITES.rglob("*.py"):
        own = "gate" if path.parent.name == "health" else "review"
        forbidden = JOBS - {own} | {"summaries", "api", "cli"}
        assert not imported_layers(path.read_text("utf-8"), is_a_suite=True) & forbidden, path


def test_report_writers_cannot_decide_a_verdict():
    deciders = ("runs.outcome", "runs.records", "runs.known_failures")
    for path in (PACKAGE / "runs" / "reports").glob("*.py"):
        assert not [name for name in deciders if name in path.read_text("utf-8")], path


def test_no_check_imports_a_check():
    with_checks = {inspect.unwrap(row.function).__module__ for row in CHECKS}
    for path in (PACKAGE / "gate").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                modules = {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
                assert not modules & with_checks, path
