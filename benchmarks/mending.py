"""How many of the slips of `slips.py` are mended by `--fix`, and whether they are mended rightly.

python benchmarks/mending.py [--seed N] [--each N] [KIND...]

It needs the extra `torch`.
"""

import contextlib
import io
import shutil
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import slips
import torch
from tiny_folders import KINDS

from brahmic_verify.cli.main import main as command
from brahmic_verify.gate import run
from brahmic_verify.gate.fixes import remedies
from brahmic_verify.processes import Child
from brahmic_verify.runs.staging import Staging

# Each is tried only if the one before it did not mend the folder.
OPTIONS = ["--fix", "--fix --run-model", "--fix --run-model --unsafe-fixes"]


def fix(folder: Path, options: str) -> tuple[int, bool]:
    """Run `check` on a folder, and return its exit code and whether it changed a file."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        status = command(["check", str(folder), "--languages", "en", *options.split()])
    return status, "\nChanged " in printed.getvalue()


def are_the_same(first: Any, second: Any) -> bool:
    if isinstance(first, torch.Tensor):
        return first.shape == second.shape and torch.allclose(first, second, atol=1e-5)
    return bool(first == second)


def mend(kind: str, broken: Path, expected: Any) -> tuple[str, str] | None:
    """Return the first options that edit a folder and exit with 0, and what its user gets then."""
    for options in OPTIONS:
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(broken, Path(scratch, "model"))
            if fix(folder, options) != (0, True):
                continue
            output = slips.output_of(kind, folder)
        if output is None:
            return options, "STILL RAISES"
        return options, "same outputs" if are_the_same(output, expected) else "other outputs"
    return None


def measure(kinds: list[str], seed: int, each: int) -> None:
    totals = Counter[str]()
    results: dict[str, Counter[str]] = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as scratch:
        for kind in kinds:
            sound = Path(scratch, kind)
            KINDS[kind](sound)
            expected = slips.output_of(kind, sound)
            totals["sound folders"] += 1
            totals["of those left alone"] += fix(sound, OPTIONS[-1]) == (0, False)
            for slip, folder in slips.slips_that_raise(kind, sound, seed, each):
                totals["slips"] += 1
                mended = mend(kind, folder, expected)
                if mended:
                    options, result = mended
                    results[options][result] += 1
                    if result != "same outputs":
                        print(f"{result} after {options}: {kind}: {slip}", flush=True)
    print(", ".join(f"{count} {words}" for words, count in totals.items()))
    for options in OPTIONS:
        print(f"mended by {options}: {dict(results[options])}")


def main() -> None:
    arguments = slips.start(__doc__)
    with contextlib.ExitStack() as stack:
        # As in slips.py, the libraries are imported once, and the slow checks of text left out.
        for owner, name, value in [
            (Staging, "child", stack.enter_context(Child())),
            (Staging, "model_child", stack.enter_context(Child())),
            (run, "CHECKS", slips.ROWS),
            (remedies, "CHECKS", slips.ROWS),
        ]:
            stack.enter_context(mock.patch.object(owner, name, value))
        run.run_gate.__defaults__ = (slips.ROWS,)
        measure(arguments.kinds, arguments.seed, arguments.each)


if __name__ == "__main__":
    main()
