"""How review.md and corrections.md refer to the paper, to the run and to one check."""

import shlex

from brahmic_verify.assets import RELEASED
from brahmic_verify.locations import PACKAGE, SUITES
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.outcome import tally
from brahmic_verify.runs.reports.tables import markdown_text
from brahmic_verify.runs.results import Record, Results

PAPER = "BrahmicTokenizer-131K (arXiv 2605.29379)"


def the_run(results: Results) -> str:
    """Return the date, our version, the file under test and the headline's counts, in words."""
    about, environment = results["tokenizer"], results["environment"]
    file = f"{markdown_text(about['name'])}, SHA-256 {about['sha256'][:12]}"
    version = environment["versions"]["brahmic-verify"]
    counts = tally(results, skips_as_one=True)
    words = f"We ran brahmic-verify {version} on {environment['date']} ({file}): {counts}"
    return f"{words} The run was incomplete." if results["problems"] else words


def command_for(record: Record, results: Results) -> str:
    """Return a command that repeats one check, and leaves this run's reports alone."""
    options = ["-k", record["id"], "--tokenizer-report=reports/again"]
    claim = ledger().claims.get(record["id"])
    if claim and claim.tokenizer == RELEASED:
        options.append(f"--tokenizer={RELEASED}")
    data = results["environment"]["data"]
    if data:
        options.append(f"--tokenizer-data={data}")
    is_a_clone = SUITES.parent != PACKAGE
    if is_a_clone:
        return f'make report ARGS="{shlex.join(options)}"'
    return f"pytest {shlex.join(options)}"
