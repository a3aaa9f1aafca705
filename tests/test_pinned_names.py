"""Users list check ids and causes in their known-failures files, so none may disappear."""

import ast

from brahmic_verify.locations import PACKAGE, SUITES
from tests.test_stored_formats import STORED

LIST_IDS = """
import sys, pytest
from brahmic_verify.plugin.items import names_of_item

class Lister:
    def pytest_collection_finish(self, session):
        with open("ids.txt", "w") as file:
            print(*(names_of_item(item).id for item in session.items), sep="\\n", file=file)

sys.exit(pytest.main(sys.argv[1:], plugins=[Lister()]))
"""


def string_templates(source):
    """Return every string of some code, with `{}` for each field of an f-string."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant):
            found.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            parts = [part.value if isinstance(part, ast.Constant) else "{}" for part in node.values]
            found.add("".join(parts))
    return found


def test_no_check_id_disappears(shell):
    run = shell("python", "-c", LIST_IDS, SUITES, "--collect-only", "-m", "speed or not speed")
    assert run.status == 0, run.output
    collected = (shell.folder / "ids.txt").read_text().split()
    assert len(collected) == len(set(collected))
    assert set((STORED / "check-ids.txt").read_text().split()) - set(collected) == set()


def test_no_cause_disappears():
    in_the_source = set()
    for path in PACKAGE.rglob("*.py"):
        in_the_source |= string_templates(path.read_text("utf-8"))
    assert set((STORED / "cause-keys.txt").read_text().split()) - in_the_source == set()
