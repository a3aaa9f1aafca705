"""Running the checks in a pytest process of their own, apart from the caller's configuration."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json
from brahmic_verify.locations import SUITES
from brahmic_verify.report.results import Results


def run_checks(options: list[str], out: Path | None) -> tuple[bool, Results]:
    """Return whether the run passed, and its results."""
    with tempfile.TemporaryDirectory() as scratch:
        config, reports = Path(scratch, "pytest.ini"), out or Path(scratch)
        config.write_text("[pytest]\n")
        # -P and an empty config keep code and settings near the working folder out of the run.
        command = [sys.executable, "-P", "-m", "pytest", str(SUITES), f"--config-file={config}"]
        command += [
            f"--rootdir={SUITES.parent}",
            f"--confcutdir={SUITES}",
            "-p",
            "no:cacheprovider",
        ]
        done = subprocess.run(
            [*command, f"--tokenizer-report={reports}", *options],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")},
        )
        if done.returncode not in (0, 1) or "report: " not in done.stdout:
            said = (done.stderr.strip() or done.stdout.strip()).splitlines() or ["it said nothing"]
            errors = [line.removeprefix("ERROR: ") for line in said if line.startswith("ERROR: ")]
            raise InputError(errors[0] if errors else f"the checks could not run: {said[-1]}")
        return done.returncode == 0, read_json(reports / "results.json")
