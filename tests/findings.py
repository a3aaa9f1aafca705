"""Running health checks, and reading what they found."""

import importlib
import json
import pkgutil
from contextlib import suppress

from brahmic_verify import diagnose
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.diagnose.findings import Finding
from brahmic_verify.errors import InputError, panics_as_errors
from brahmic_verify.locations import SUITES
from brahmic_verify.tokenizer import load

FAILS, NOTES = "failed", "met"
_MODULES = [
    importlib.import_module(f"{diagnose.__name__}.{module.name}")
    for module in pkgutil.iter_modules(diagnose.__path__)
]
_SUITE = "".join(path.read_text("utf-8") for path in (SUITES / "health").glob("*.py"))
DIAGNOSTICS = {
    name.replace("_", "-"): function
    for module in _MODULES
    for name, function in vars(module).items()
    if f"def test_{name}(" in _SUITE and getattr(function, "__module__", "") == module.__name__
}
_CASES = {"random-text-comes-back": ["whitespace"]}
_SLOW = ("long-run", "every-code-point-comes-back", "long-sequence-comes-back")
_QUICK = [name for name in DIAGNOSTICS if name not in (*_SLOW, "auto-tokenizer-agrees")]


def diagnosed(path, *names):
    """The findings of these diagnostics, called without pytest."""
    exam, found = Exam(load(path)), []
    for name in names:
        with suppress(InputError), panics_as_errors():
            found += DIAGNOSTICS[name](exam, *_CASES.get(name, ()))
    return [each for each in found if isinstance(each, Finding)]


def faults(path, *also):
    """The causes that the quick diagnostics fail on."""
    return {found.cause for found in diagnosed(path, *_QUICK, *also) if found.is_fault}


def apply(edit, folder):
    path = folder / edit.file
    parent = whole = json.loads(path.read_text("utf-8")) if path.exists() else {}
    for key in edit.place[:-1]:
        parent = parent[key]
    if edit.remove:
        del parent[edit.place[-1]]
    else:
        parent[edit.place[-1]] = edit.value
    path.write_text(json.dumps(whole), "utf-8")


def assert_diagnoses(path, name, verdict, words):
    """The finding is there. If its remedy is an edit, that mends it and breaks nothing else."""
    found = diagnosed(path, name)
    matching = [f for f in found if f.is_fault == (verdict == FAILS) and words in str(f)]
    assert matching, list(map(str, found))
    assert matching[0].remedy
    if edits := matching[0].edits:
        before = faults(path, name)
        for edit in edits:
            apply(edit, path.parent)
        assert matching[0].cause not in {f.cause for f in diagnosed(path, name)}
        assert faults(path, name) <= before


def findings(verify, path, name, *arguments):
    run = verify(path, "-k", "test_" + name.replace("-", "_"), *arguments, suite="health")
    return [
        (c["verdict"], c["note"])
        for c in run.checks.values()
        if c["test"] == name and (c["remark"] or c["verdict"] == FAILS)
    ]


def assert_finds(found, verdict, words):
    assert any(v == verdict and words in note and "Remedy: " in note for v, note in found), found
