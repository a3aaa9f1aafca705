"""A run has one outcome, and every way of running and every report shows that one."""

import html
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree as ET

import pytest

import brahmic_verify
from brahmic_verify.gate.table import CHECKS, Row
from tests import samples
from tests.gate.findings import rows
from tests.gate.test_chat_templates import chat_folder
from tests.runs.test_plugin import own_suite

CODES = {"passed": 0, "failed": 1, "incomplete": 3}
KILLS_ITSELF = (
    "import os, sys\nif 'child.serve' in ' '.join(sys.orig_argv): os.kill(os.getpid(), 9)"
)


def assert_the_reports_agree(folder, outcome):
    """Return the headline, once every report is seen to have it and the outcome."""
    results = json.loads((folder / "results.json").read_text("utf-8"))
    headline = results["headline"]
    assert results["outcome"] == outcome
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    assert f'data-outcome="{outcome}">{headline}</p>' in page
    assert f"**{headline}**" in (folder / "summary.md").read_text("utf-8").replace("\\", "")
    junit = ET.parse(folder / "junit.xml")
    properties = {each.get("name"): each.get("value") for each in junit.iter("property")}
    assert (properties["outcome"], properties["headline"]) == (outcome, headline)
    failures, errors = len(list(junit.iter("failure"))), len(list(junit.iter("error")))
    assert (failures > 0, errors > 0) == (outcome == "failed", outcome == "incomplete")
    if outcome == "failed":
        assert re.search(rf"\b{failures} checks? failed", headline)
    if outcome != "passed":
        assert not re.search("No faults|Passed", headline)
    return headline


@pytest.fixture
def few_checks(monkeypatch):
    chosen = rows("loads", "no-saved-dropout")
    monkeypatch.setattr("brahmic_verify.gate.run.CHECKS", chosen)
    monkeypatch.setattr("brahmic_verify.gate.run.run_gate.__defaults__", (chosen,))


@pytest.mark.slow
@pytest.mark.parametrize("outcome", CODES)
def test_every_way_of_running_gives_one_outcome(outcome, shell, tmp_path):
    doc, env = samples.document(), {}
    if outcome == "failed":
        doc["model"]["dropout"] = 0.1
    if outcome == "incomplete":
        (tmp_path / "sitecustomize.py").write_text(KILLS_ITSELF)
        env["PYTHONPATH"] = str(tmp_path)
    path = samples.save(tmp_path / "mine", doc, samples.CONFIG)
    call = (
        "import sys, brahmic_verify\n"
        "report = brahmic_verify.check(sys.argv[1], languages='en', out='reports')\n"
        f"print(report.headline); assert report.passed == {outcome == 'passed'}\n"
        f"sys.exit({CODES}[report.outcome])"
    )
    in_pytest = ["pytest", f"--tokenizer={path}", "-mhealth", "-otokenizer_languages=en"]
    ways = [
        ["brahmic-verify", "check", path, "--languages", "en", "--out", "reports"],
        ["python", "-c", call, path],
        in_pytest,
        [*in_pytest, "-n2"],
    ]
    headlines = set()
    for way in ways:
        run = shell(*way, env=env)
        assert run.status == CODES[outcome], run.output
        headline = assert_the_reports_agree(run.reports, outcome)
        assert headline in run.output.splitlines()
        headlines.add(headline)
    assert len(headlines) == 1


@pytest.mark.parametrize(
    ("selection", "outcome"), [("audit/02", "passed"), ("audit/01/entries", "failed")]
)
def test_the_papers_checks_decide_the_outcome_too(selection, outcome, verify, tiny):
    run = verify(tiny, "-k", f"{selection} or no_saved")
    assert run.status == CODES[outcome]
    assert assert_the_reports_agree(run.reports, outcome) in run.output


def test_a_strict_run_says_why_it_fails(verify, tiny):
    run = verify(tiny, "--tokenizer-strict", "-k", "corpus-comes-back or no_saved", suite="health")
    assert run.status == 1
    assert "strict" in assert_the_reports_agree(run.reports, "failed")


@pytest.mark.parametrize("error", [KeyError("ours"), MemoryError(), OSError(28, "No space")])
def test_our_own_exception_is_incomplete(error, cli, tiny, tmp_path, monkeypatch, few_checks):
    def examine(row, context):
        if row.name == "loads":
            raise error
        return []

    monkeypatch.setattr(Row, "examine", examine)
    run = cli("check", tiny, "--out", tmp_path / "out")
    assert run.status == 3
    assert_the_reports_agree(tmp_path / "out", "incomplete")
    assert "health/loads" in run.output
    assert not re.search("FAULT|Traceback", run.output)
    report = brahmic_verify.check(tiny)
    assert (report.outcome, report.passed, report.faults) == ("incomplete", False, [])


def test_a_strict_run_does_not_blame_the_tokenizer_for_our_exception(verify, tiny, monkeypatch):
    monkeypatch.setattr(Row, "examine", lambda row, context: 1 / 0)
    run = verify(tiny, "--tokenizer-strict", "-k", "no_saved", suite="health")
    assert run.status == 3
    assert_the_reports_agree(run.reports, "incomplete")


def test_a_fault_stands_when_another_check_does_not_finish(cli, tmp_path, monkeypatch, few_checks):
    doc = samples.document()
    doc["model"]["dropout"] = 0.1
    examine = Row.examine
    monkeypatch.setattr(
        Row, "examine", lambda row, context: 1 / 0 if row.name == "loads" else examine(row, context)
    )
    run = cli("check", samples.save(tmp_path / "mine", doc))
    assert run.status == 1
    assert "1 check failed; 1 did not finish" in run.output


def test_a_traceback_is_shown_only_on_request(cli, tiny, monkeypatch):
    monkeypatch.setattr("brahmic_verify.gate.run.prepare", lambda *_: {}["ours"])
    run = cli("check", tiny)
    assert (run.status, len(run.output.splitlines())) == (3, 1)
    monkeypatch.setenv("BRAHMIC_VERIFY_TRACEBACK", "1")
    assert "Traceback" in cli("check", tiny).output


@pytest.mark.own_children
def test_killed_children_do_not_pass_a_broken_template(cli, tmp_path, monkeypatch):
    path = chat_folder(tmp_path / "model", "{% for m in messages %}")
    (tmp_path / "sitecustomize.py").write_text(KILLS_ITSELF)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    run = cli("check", path, "--languages", "en", "--out", tmp_path / "out")
    assert (run.status, "FAULT" in run.output) == (3, False)
    assert_the_reports_agree(tmp_path / "out", "incomplete")
    for name in "chat-template-tags-are-tokens", "auto-tokenizer-agrees", "long-run/emoji":
        assert f"health/{name}" in run.output


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
@pytest.mark.parametrize("kilobytes", [300_000, 500_000, 700_000])
@pytest.mark.parametrize("command", ["brahmic-verify check", "pytest -mhealth --tokenizer"])
def test_little_memory_blames_no_tokenizer(kilobytes, command, paper, tmp_path):
    program = f"ulimit -v {kilobytes}; {Path(sys.executable).parent}/{command} {paper}"
    done = subprocess.run(["sh", "-c", program], cwd=tmp_path, capture_output=True, text=True)
    output = done.stdout + done.stderr
    assert done.returncode == 3, output
    assert not re.search("FAULT|Traceback", output), output


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
@pytest.mark.parametrize(
    ("selection", "status"),
    [
        ("corpus-comes-back -m health --tokenizer-strict", 1),
        pytest.param("audit/02", 0, marks=pytest.mark.slow),
        pytest.param("audit/01/entries", 1, marks=pytest.mark.slow),
    ],
)
def test_a_generous_cap_on_memory_changes_nothing(selection, status, tiny, tmp_path):
    options = f"--tokenizer {tiny} -k {selection}"
    program = f"ulimit -v 50000000; {sys.executable} -m pytest {options}"
    done = subprocess.run(["sh", "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    assert_the_reports_agree(tmp_path / "reports", "failed" if status else "passed")


@pytest.mark.skipif(sys.platform != "linux", reason="it sets a limit of Linux")
@pytest.mark.parametrize("command", [pytest.param("check", marks=pytest.mark.slow), "count"])
def test_a_full_disk_is_incomplete_and_loses_nothing(command, shell, tiny):
    """No file may grow past 200 bytes, which is how a full disk looks to a program."""
    (shell.folder / "en.txt").write_text("the abc\n")
    (shell.folder / "counts.json").write_text("what was there")
    code = (
        "import resource, sys; from brahmic_verify.cli.main import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)); sys.exit(main(sys.argv[1:]))"
    )
    arguments = {
        "check": ["check", tiny, "--languages", "en"],
        "count": ["count", "en.txt", "--tokenizer", tiny, "--out", "counts.json"],
    }
    env = {"PYTHONDONTWRITEBYTECODE": "1"}
    run = shell("python", "-c", code, *arguments[command], env=env)
    assert (run.status, "disk is full" in " ".join(run.output.split())) == (3, True), run.output
    assert not re.search("FAULT|Traceback", run.output)
    assert (shell.folder / "counts.json").read_text() == "what was there"
    assert sorted(path.name for path in shell.folder.iterdir()) == ["counts.json", "en.txt"]


@pytest.mark.parametrize(
    "how",
    [signal.SIGTERM, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)],
    ids=lambda each: each.name,
)
def test_a_stopped_run_leaves_no_green_report(how, shell, tiny):
    body = "import time\ndef test_waits():\n"
    body += "    if os.path.exists('wait'): open('waiting', 'w').close(); time.sleep(60)"
    arguments = [own_suite(shell.folder, body), f"--tokenizer={tiny}"]
    first = shell("pytest", *arguments)
    assert first.results["outcome"] == "passed"
    (shell.folder / "wait").touch()
    command = [sys.executable, "-m", "pytest", *arguments]
    with subprocess.Popen(command, cwd=shell.folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (shell.folder / "waiting").exists():
            time.sleep(0.05)
        os.kill(process.pid, how)
    assert process.returncode not in (0, 1)
    assert_the_reports_agree(first.reports, "incomplete")


def test_a_failed_test_of_the_projects_own_fails_the_run(shell, tiny):
    (shell.folder / "test_own.py").write_text("def test_own(tokenizer): assert False")
    run = shell("pytest", "test_own.py", f"--tokenizer={tiny}")
    assert (run.status, run.results["outcome"]) == (1, "failed")


def test_a_gate_run_loads_nothing_of_the_paper(shell, tiny):
    code = (
        "import sys, pytest\n"
        "status = pytest.main(sys.argv[1:])\n"
        "print([name for name in sys.modules if name.startswith('brahmic_verify.review')], status)"
    )
    run = shell("python", "-c", code, f"--tokenizer={tiny}", "-mhealth", "-kno_saved")
    assert run.output.splitlines()[-1] == "[] 0"
    assert len(run.checks) == sum(row.name.startswith("no-saved") for row in CHECKS)
