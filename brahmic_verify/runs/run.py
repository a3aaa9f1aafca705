"""One run: it gathers the checks' records, and ends in results and reports."""

import platform
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from brahmic_verify import __version__
from brahmic_verify.errors import InputError, why_unfinished
from brahmic_verify.runs import accepting, outcome, reports
from brahmic_verify.runs.inputs import Used
from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.results import SCHEMA, Record, Results
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import printable

_LIBRARIES = ("pytest", "tokenizers", "transformers", "tiktoken", "gigatoken", "fonttools")
_NOT_FINISHED = "the run is still going, or was killed; wait for it, or run it again"


class Run:
    """What is known of a run so far.

    `accept_command` returns the command that would write its failures into a given file.
    """

    def __init__(
        self, workspace: Workspace, command: str, accept_command: Callable[[Path], str]
    ) -> None:
        self._workspace = workspace
        self._settings = workspace.settings
        self._command = command
        self._accept_command = accept_command
        self._accepted_entries: int | None = None  # How many this run wrote.
        self.records: dict[str, Record] = {}
        self.seconds: dict[str, float] = {}
        self.inputs: list[Used] = []
        self.problems: list[str] = []
        self.not_run: list[str] = []
        self.other_failures: list[str] = []
        self.is_partial = False
        self.deselected: set[str] = set()  # The ids of checks that exist, and were left out.

    def begin(self) -> None:
        """Replace the last run's reports by ones that say that this run has not finished.

        A process that is killed writes nothing more, so this must be on the disk beforehand.
        """
        if self._settings.report:
            reports.discard(self._settings.report)
            results = self._assemble([_NOT_FINISHED])
            self._write(self._with_headline(Summary(results)))

    def finish(self, summarize: Callable[[Results], Summary]) -> Summary:
        """Work out the outcome, and write the reports. `summarize` gives the job's part of them."""
        if self._settings.accept:
            self._write_accepted(self._settings.accept)
        try:
            summary = self._with_headline(summarize(self._assemble(self.problems)))
            self._write(summary)
        except InputError:
            raise
        except Exception as error:
            # The reports on the disk still say that the run did not finish, and so must we.
            problem = f"the reports were not written: {why_unfinished(error)}"
            summary = self._with_headline(Summary(self._assemble([*self.problems, problem])))
        return summary

    def _write_accepted(self, path: Path) -> None:
        records = list(self.records.values())
        if self.problems or outcome.problems_of(records):
            self.problems.append(f"{path} was not written, since checks are missing")
            return
        accepting.require_real_ids(self._settings.accept_only, {*self.records, *self.not_run})
        earlier = self._workspace.earlier_entries()
        entries = accepting.entries_after(records, earlier, self._settings)
        try:
            accepting.write_accepted(path, entries, self._workspace.plan["renewed_failures"])
            self._accepted_entries = len(entries)
        except InputError:
            raise
        except Exception as error:
            self.problems.append(why_unfinished(error))

    def _with_headline(self, summary: Summary) -> Summary:
        summary.results["headline"] = outcome.headline(
            summary.results, summary.opening(), skips_as_one=summary.counts_skips_as_one
        )
        return summary

    def _write(self, summary: Summary) -> None:
        if self._settings.report:
            reports.write_reports(summary, self.seconds, self._settings.report)
            summary.report_folder = self._settings.report

    def _assemble(self, problems: list[str]) -> Results:
        """Return the results, in an order that does not depend on which worker finished first."""
        records = sorted(self.records.values(), key=lambda record: (record["suite"], record["id"]))
        inputs = {(each["kind"], each["name"]): _as_text(each) for each in self.inputs}
        results = Results(
            schema=SCHEMA,
            outcome="",
            headline="",
            failed=outcome.failing_checks(records, strict=self._settings.strict),
            partial=self.is_partial,
            tokenizer=self._describe_tokenizer(records),
            environment=self._describe_environment(records),
            inputs=[inputs[key] for key in sorted(inputs)],
            problems=sorted(set(map(printable, problems + outcome.problems_of(records)))),
            not_run=list(map(printable, self.not_run)),
            other_failures=sorted(map(printable, self.other_failures)),
            conclusions=[],
            checks=records,
        )
        results["outcome"] = str(outcome.decide(results))
        return results

    def _describe_tokenizer(self, records: list[Record]) -> dict[str, Any]:
        about = _as_text(self._workspace.plan["tokenizer"])
        about["traits"] = None
        for record in records:
            if "traits" in record["details"]:
                about["traits"] = record["details"]["traits"]
        existing = {*self.records, *self.not_run, *self.deselected}
        unmatched = [printable(id_) for id_ in about["known_failures"] if id_ not in existing]
        about["unmatched_known_failures"] = unmatched if records else []
        return about

    def _describe_environment(self, records: list[Record]) -> dict[str, Any]:
        environment: dict[str, Any] = {
            "command": self._command,
            "date": datetime.now(UTC).date().isoformat(),
            "data": _as_the_user_would_type(self._settings.data),
            "strict": self._settings.strict,
            "python": platform.python_version(),
            "platform": f"{platform.system()} {platform.machine()}",
            "versions": {"brahmic-verify": __version__, **_library_versions()},
        }
        if self._accepted_entries is not None:
            environment["accepted_into"] = str(self._settings.accept)
            environment["accepted_entries"] = self._accepted_entries
            failed = [record["id"] for record in records if record["verdict"] == Verdict.FAILED]
            environment["not_accepted"] = sum(
                accepting.is_to_be_accepted(id_, self._settings) for id_ in failed
            )
        elif self._settings.known_failures:
            environment["renew_command"] = self._accept_command(self._settings.known_failures)
        return _as_text(environment)


def _as_text(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values with all text made safe to show."""
    return {key: printable(v) if isinstance(v, str) else v for key, v in values.items()}


def _as_the_user_would_type(path: Path | None) -> str | None:
    """Return a path without the working folder, which has no place in a report that is sent."""
    if path is None:
        return None
    if path.is_relative_to(Path.cwd()):
        return str(path.relative_to(Path.cwd()))
    return str(path)


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
