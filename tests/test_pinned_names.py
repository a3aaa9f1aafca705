"""Users list check ids in their known-failures files, so none may disappear.

gate/test_causes.py sees to the causes.
"""

from brahmic_verify.locations import SUITES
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


def test_no_check_id_disappears(shell):
    run = shell("python", "-c", LIST_IDS, SUITES, "--collect-only", "-m", "speed or not speed")
    assert run.status == 0, run.output
    collected = (shell.folder / "ids.txt").read_text().split()
    assert len(collected) == len(set(collected))
    assert set((STORED / "check-ids.txt").read_text().split()) - set(collected) == set()
