"""How many faults that nobody listed the gate catches, and for how many it names the cause.

python benchmarks/slips.py [--seed N] [--each N] [KIND...]

Each slip changes one key of one JSON file of a sound folder, or drops one file. It counts if a
plain user's script then raises. It needs the extra `torch`.
"""

import argparse
import json
import os
import random
import re
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

os.environ["HF_HUB_OFFLINE"] = "1"  # A slip may turn a path into a name on the Hub.

import transformers
import users_scripts
from tiny_folders import KINDS

from brahmic_verify.errors import InputError, panics_as_errors
from brahmic_verify.gate.fixes.remedies import faults_of
from brahmic_verify.gate.run import run_gate
from brahmic_verify.gate.table import CHECKS, Tag
from brahmic_verify.processes import Child
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.workspace import Workspace

# Leaving out the slow checks of text can only lower the score.
ROWS = [row for row in CHECKS if Tag.READS_ONLY_CUTS not in row.tags]
REMOVED = "(removed)"
MOST_TRIES = 400


class Slip(NamedTuple):
    file: str
    place: tuple[str, ...] = ()  # With none, the file is dropped.
    value: Any = REMOVED

    def __str__(self) -> str:
        return f"{self.file} {'.'.join(self.place)} {self.value!r}"

    def make_in(self, folder: Path) -> None:
        path = folder / self.file
        if not self.place:
            path.unlink()
            return
        document = holder = json.loads(path.read_bytes())
        for key in self.place[:-1]:
            holder = holder[key]
        if self.value == REMOVED:
            del holder[self.place[-1]]
        else:
            holder[self.place[-1]] = self.value
        path.write_text(json.dumps(document, indent=2))


def other_values(value: Any) -> list[Any]:
    """Return what a hand or a script might leave in a value's place."""
    if isinstance(value, bool):
        return [not value, str(value).lower()]
    if isinstance(value, int):
        return [value + 1, value - 1, value * 2, value // 2, value + 1000, str(value)]
    if isinstance(value, float):
        return [-value, str(value)]
    if isinstance(value, str):
        return [value[:-1], value.swapcase()]
    if isinstance(value, list):
        return [value[:-1], value[1:], *value[:1]]
    return []


def slips_of_keys(file: str, document: Any, above: tuple[str, ...] = ()) -> Iterator[Slip]:
    # A few entries stand for a long table, such as a vocabulary.
    is_a_table = file == "vocab.json" or above[-1:] in [("vocab",), ("weight_map",)]
    keys = list(document)[:3] if is_a_table else document
    for key in keys:
        value = document[key]
        for other in REMOVED, None, *other_values(value):
            if other != value:
                yield Slip(file, (*above, key), other)
        if isinstance(value, dict):
            yield from slips_of_keys(file, value, (*above, key))


def slips_that_raise(kind: str, sound: Path, seed: int, count: int) -> Iterator[tuple[Slip, Path]]:
    """Yield slips in a seeded order, each of another key, with the folder that has it."""
    slips = []
    for path in sorted(filter(Path.is_file, sound.iterdir())):
        slips.append(Slip(path.name))
        if path.suffix == ".json":
            slips += slips_of_keys(path.name, json.loads(path.read_bytes()))
    random.Random(f"{seed} {kind}").shuffle(slips)
    kept: set[object] = set()
    for slip in slips[:MOST_TRIES]:
        if len(kept) == count:
            return
        if (slip.file, slip.place) in kept:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(sound, Path(scratch, "model"))
            slip.make_in(folder)
            if output_of(kind, folder) is None:
                kept.add((slip.file, slip.place))
                yield slip, folder


def output_of(kind: str, folder: Path) -> Any:
    """Return what the user's script gives, or None if it raises."""
    try:
        with panics_as_errors():
            return users_scripts.run(kind, folder)
    except Exception:
        return None


def faults_in(folder: Path, children: tuple[Child, Child]) -> list[str]:
    """Return what `check --run-model` says of each fault, or its error if it refuses the folder."""
    settings = Settings(str(folder), run_model=True, shows_metrics=False, fresh=True)
    try:
        workspace = Workspace(settings, *prepare(settings, silently))
    except InputError as error:
        return [str(error)]
    found = []
    with closing(workspace):
        # Importing the libraries once for all folders saves most of the time.
        workspace.staging().child, workspace.staging().model_child = children
        for record in run_gate(workspace, ROWS):
            if faults_of(record):
                found.append(record["note"])
    return found


def names(words: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", words))


def start(description: str) -> argparse.Namespace:
    """Silence the libraries, and return the command's arguments."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", type=int, default=10, help="slips for each kind of model")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    transformers.logging.set_verbosity(transformers.logging.CRITICAL)
    transformers.logging.disable_progress_bar()
    return arguments


def main() -> None:
    arguments = start(__doc__)
    score = Counter[str]()
    with tempfile.TemporaryDirectory() as scratch, Child() as first, Child() as second:
        for kind in arguments.kinds:
            sound = Path(scratch, kind)
            KINDS[kind](sound)
            users_scripts.run(kind, sound)
            alarms = faults_in(sound, (first, second))
            score.update({"sound folders": 1, "of those pass": not alarms})
            for alarm in alarms:
                print(f"FALSE ALARM {kind}: {alarm}")
            for slip, folder in slips_that_raise(kind, sound, arguments.seed, arguments.each):
                words = " ".join(faults_in(folder, (first, second)))
                has_the_key = names(words, slip.place[-1] if slip.place else slip.file)
                is_named = has_the_key or names(words, slip.file)
                score.update({"slips": 1, "caught": bool(words), "file or key named": is_named})
                score["key named"] += has_the_key
                if not has_the_key:
                    how = "FILE ONLY" if is_named else "UNNAMED" if words else "MISSED"
                    print(f"{how} {kind}: {slip}: {words[:400]}", flush=True)
    print(", ".join(f"{int(count)} {words}" for words, count in score.items()))


if __name__ == "__main__":
    main()
