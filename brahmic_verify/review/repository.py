"""Facts that were read in the paper's repository. No run measures them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from brahmic_verify.files import read_toml
from brahmic_verify.review.ledger import FOLDER, ledger
from brahmic_verify.schema import fill


@dataclass(frozen=True)
class Fact:
    repository: str
    commit: str
    file: str
    holds: bool  # Whether the file is as the paper says.
    finding: str  # The rest of a sentence that starts with the file's name.

    @property
    def revision(self) -> str:
        return f"{self.repository} at {self.commit[:8]}"


@cache
def facts(folder: Path = FOLDER) -> dict[str, Fact]:
    """Return each fact by the id of its claim. Raises InputError for an entry that is wrong."""
    stored = read_toml(folder / "repository.toml")
    origin = {"repository": stored["repository"], "commit": stored["commit"]}
    found = {}
    for id_, entry in stored["facts"].items():
        where = f"repository.toml, {id_}"
        ledger().ids_of([id_], where)  # Raises for a misspelt one.
        found[id_] = fill(Fact, origin | entry, where)
    return found
