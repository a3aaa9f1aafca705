"""Running the suites in a pytest process of their own, apart from the caller's configuration."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import cast

import orjson

from brahmic_verify.errors import InputError, UnfinishedError
from brahmic_verify.locations import SUITES
from brahmic_verify.runs.outcome import EXIT_CODES
from brahmic_verify.runs.results import Results
from brahmic_verify.runs.settings import Settings


def run_suites(settings: Settings) -> Results:
    """Return the results of every suite."""
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "pytest.ini")
        config.write_text("[pytest]\n")
        reports = settings.report or Path(scratch)
        # -P and an empty config keep code and settings near the working folder out of the run.
        command = [sys.executable, "-P", "-m", "pytest", str(SUITES), f"--config-file={config}"]
        command += [f"--rootdir={SUITES.parent}", f"--confcutdir={SUITES}", "-pno:cacheprovider"]
        done = subprocess.run(
            [*command, f"--tokenizer-report={reports}", *_as_options(settings)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")},
        )
        # The folder may hold an older run's results, so trust them only if this one says so.
        if done.returncode in EXIT_CODES.values() and "\nreport: " in done.stdout:
            return cast(Results, orjson.loads((reports / "results.json").read_bytes()))
    said = (done.stderr.strip() or done.stdout.strip()).splitlines()
    for line in said:
        if line.startswith("ERROR: "):
            raise InputError(line.removeprefix("ERROR: "))
    reasons = [line.partition("incomplete: ")[2] for line in said if "incomplete: " in line]
    died = f"pytest ended with code {done.returncode}; see that memory is free, and run it again"
    raise UnfinishedError(reasons[0] if reasons else died)


def _as_options(settings: Settings) -> list[str]:
    """Return the settings as pytest's options."""
    options = [f"--tokenizer={settings.tokenizer}"]
    for name in "baseline", "known_failures", "accept", "data", "text_column":
        value = getattr(settings, name)
        if value:
            options.append(f"--tokenizer-{name.replace('_', '-')}={value}")
    if settings.download:
        options.append("--tokenizer-download")
    if settings.run_model:
        options.append("--tokenizer-run-model")
    options += [f"--tokenizer-corpus={each}" for each in settings.corpus]
    options += [f"--tokenizer-accept-only={each}" for each in settings.accept_only]
    options += ["-o", f"tokenizer_languages={' '.join(settings.chosen_languages)}"]
    options += ["-o", f"tokenizer_lossless={settings.lossless}"]
    options += ["-o", f"tokenizer_allow_new_ids={settings.allow_new_ids}"]
    return options
