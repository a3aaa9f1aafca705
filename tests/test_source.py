"""The worked examples in docstrings, and the direction of imports."""

import ast
import doctest
import importlib

import pytest

from brahmic_verify.locations import PACKAGE

SOURCES = sorted(PACKAGE.rglob("*.py"))
LAYERS = [
    "errors",
    "locations",
    "files",
    "processes",
    "schema",
    "probes",
    "text",
    "tokenizer",
    "corpus",
]
LAYERS += [
    "assets",
    "measure",
    "diagnose",
    "volume",
    "surgery",
    "transplant",
    "claims",
    "workspace",
    "report",
]
LAYERS += ["api", "plugin", "cli"]


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in p.read_text("utf-8")], ids=lambda p: p.stem
)
def test_examples(path):
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted
    assert not failed


def test_imports_run_one_way():
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py").replace("__init__", "api")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("brahmic_verify."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(own), path
