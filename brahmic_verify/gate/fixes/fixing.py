"""`check --diff` and `--fix`: showing and making the edits that cured a run's faults on a copy."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import temporary_beside, write_errors
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.fixes.remedies import Remedies
from brahmic_verify.gate.run import run_gate
from brahmic_verify.gate.table import CHECKS, Row
from brahmic_verify.locations import cache_dir
from brahmic_verify.runs import editing
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.results import Results
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.load import find_file


@dataclass(frozen=True)
class Fixes:
    """Edits to one folder that were tried together."""

    place: Path
    edits: list[Edit]

    def diff(self) -> Iterator[str]:
        """Yield the lines that show the edits."""
        for name, edits in editing.by_file(self.edits).items():
            yield from editing.diff(self.place / name, edits)

    def apply(self) -> dict[Path, Path | None]:
        """Make the edits, and return each changed file with its original, if it had one.

        Every new file is on the disk before any is put in place, and a file gets its second name
        before it loses its first. So a run that is killed at any point loses nothing.
        """
        originals: dict[Path, Path | None] = {}
        with ExitStack() as cleanup:
            written = {}
            for name, edits in editing.by_file(self.edits).items():
                path = self.place / name
                _refuse_a_cache(path.parent)
                written[path] = cleanup.enter_context(temporary_beside(path))
                _write(path, edits, written[path])
            for path, temporary in written.items():
                with write_errors(path, remedy="copy the folder to a place that you may write"):
                    originals[path] = _keep_the_original(path) if path.exists() else None
                    temporary.replace(path)  # This replaces a link, and not what it points to.
        return originals


def require_a_folder_of_ones_own(spec: str) -> None:
    """Raise InputError unless a tokenizer is named by a path, and lies in no cache."""
    path = Path(spec).expanduser()
    if not os.path.lexists(path):
        raise InputError(f"--fix edits files, and {spec} is no path; name a copy of its folder")
    _refuse_a_cache(find_file(path).parent)


def _refuse_a_cache(place: Path) -> None:
    real = place.resolve()
    is_the_hubs = any(map(folder.commit_of, [real, *real.parents]))
    is_a_blob = real.name == "blobs" and real.parent.name.startswith("models--")
    if is_the_hubs or is_a_blob or real.is_relative_to(cache_dir().resolve()):
        raise InputError(
            f"{place} is in a cache, which other programs read; copy it (cp -rL), and fix the copy"
        )


def find_fixes(settings: Settings, results: Results) -> Fixes:
    """Return the edits of a run's faults, but for any that fails beside the others."""
    rows = {row.id: row for row in CHECKS}
    edits: list[Edit] = []
    cured: dict[str, Row] = {}
    quiet = replace(settings, report=None, accept=None, known_failures=None)
    with closing(Workspace(quiet, *prepare(quiet, silently))) as workspace:
        remedies = Remedies(RunContext(workspace), run_gate)
        for id_, cause, more in _offered(results):
            with_this = cured | {cause: rows[id_]}
            # The run has tried each finding's edits alone.
            if not edits or remedies.objection(edits + more, with_this) is None:
                edits, cured = edits + more, with_this
        return Fixes(workspace.tokenizer().path.parent, edits)


def _offered(results: Results) -> Iterator[tuple[str, str, list[Edit]]]:
    """Yield the check, the cause and the edits of each fault that is not accepted."""
    for record in results["checks"]:
        if record["verdict"] != Verdict.FAILED:
            continue
        for finding in record["findings"]:
            edits = [Edit(**each | {"place": tuple(each["place"])}) for each in finding["edits"]]
            if finding["severity"] == "fault" and edits:
                yield record["id"], finding["cause"], edits


def _write(path: Path, edits: list[Edit], temporary: Path) -> None:
    with write_errors(path, remedy="copy the folder to a place that you may write"):
        with temporary.open("wb") as stream:
            editing.write_edited(path, edits, stream)
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, temporary)


def _keep_the_original(path: Path) -> Path:
    """Give a file a second name that nothing has yet, such as config.json.orig, and return that."""
    names = (path.with_name(f"{path.name}.orig{number or ''}") for number in count())
    kept = next(name for name in names if not os.path.lexists(name))
    if not path.is_symlink():  # What a link points to may be deleted from a cache, so copy that.
        with suppress(OSError):  # Not every disk has hard links.
            os.link(path, kept)
            return kept
    with temporary_beside(kept) as temporary:
        shutil.copyfile(path, temporary)
        temporary.replace(kept)
    return kept
