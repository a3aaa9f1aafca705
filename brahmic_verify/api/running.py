"""Running the suites in a pytest process of their own, apart from the caller's configuration."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import cast

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json
from brahmic_verify.locations import SUITES
from brahmic_verify.runs.results import Results
from brahmic_verify.runs.settings import Settings


def run_suites(settings: Settings) -> Results:
    """Return the results of every suite."""
    named = ("baseline", "known_failures", "data", "text_column")
    given = {name.replace("_", "-"): getattr(settings, name) for name in named}
    options = [f"--tokenizer={settings.tokenizer}", *["--tokenizer-download"] * settings.download]
    options += [f"--tokenizer-{name}={value}" for name, value in given.items() if value]
    options += [f"--tokenizer-corpus={each}" for each in settings.corpus]
    options += ["-o", f"tokenizer_languages={' '.join(settings.chosen_languages)}"]
    options += ["-o", f"tokenizer_lossless={settings.lossless}"]
    options += ["-o", f"tokenizer_allow_new_ids={settings.allow_new_ids}"]
    with tempfile.TemporaryDirectory() as scratch:
        config, reports = Path(scratch, "pytest.ini"), settings.report or Path(scratch)
        config.write_text("[pytest]\n")
        # -P and an empty config keep code and settings near the working folder out of the run.
        command = [sys.executable, "-P", "-m", "pytest", str(SUITES), f"--config-file={config}"]
        command += [f"--rootdir={SUITES.parent}", f"--confcutdir={SUITES}", "-pno:cacheprovider"]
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
        return cast(Results, read_json(reports / "results.json"))
