"""Real pytest runs, as users start them."""

import json
import shutil
from dataclasses import replace
from xml.etree import ElementTree as ET

import pytest

from brahmic_verify.assets import RELEASED, registry
from brahmic_verify.locations import SUITES
from brahmic_verify.review.provenance import PAPER_FAILURES, paper_build_sha256
from brahmic_verify.tokenizer import load
from tests import samples
from tests.shortcuts import IN_THIS_PROCESS

FOREIGN_TEST = """
import sys
def test_nothing_heavy_is_loaded():
    heavy = {"tokenizers", "transformers", "numpy", "pyarrow", "regex", "brahmic_verify.files"}
    assert not heavy & set(sys.modules)
"""
QUICK = ["-k", "stage1 or garbage/classes or structure/qwen3-8b/longest or no_saved"]


def test_inert_in_another_project(shell):
    (shell.folder / "test_own.py").write_text(FOREIGN_TEST)
    run = shell("pytest", "-p", "no:cacheprovider", env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert "collected 1 item" in run.output
    assert run.status == 0
    assert [path.name for path in shell.folder.iterdir()] == ["test_own.py"]


@pytest.mark.slow
def test_bundled_suites_run_from_any_folder_alike_with_workers(shell, tiny):
    (shell.folder / "test_own.py").write_text("def test_no_saved(): assert False")
    (shell.folder / "pytest.ini").write_text(
        "[pytest]\npython_files = check_*.py\nfilterwarnings = error"
    )
    tiny.with_name("conftest.py").write_text("raise SystemExit('code beside the tokenizer ran')")
    reports = []
    for workers in "0", "2":
        run = shell("pytest", "--tokenizer", tiny, "-n", workers, *QUICK)
        assert run.status == 0, run.output
        assert "not the released file" in run.output
        junit = ET.parse(run.reports / "junit.xml")
        for element in junit.iter():
            element.attrib.pop("time", None)
        html = (run.reports / "report.html").read_text("utf-8").replace(f"-n {workers}", "")
        reports.append((run.checks, run.results["inputs"], ET.tostring(junit.getroot()), html))
    assert reports[0] == reports[1]
    assert {c["verdict"] for c in run.checks.values()} == {
        "reproduced",
        "met",
        "refuted",
        "not-measured",
    }


@pytest.mark.slow
def test_a_suite_alone_tests_the_build(shell, paper):
    run = shell("pytest", SUITES / "structural")
    assert run.status == 0, run.output
    assert run.results["tokenizer"]["sha256"] == load(paper).sha256
    assert run.checks["structure/brahmic-131k/over-32"]["verdict"] == "met"
    assert "brahmic-verify fetch qwen3-8b" in run.checks["structure/qwen3-8b/over-32"]["note"]


def test_the_bundled_known_failures_go_by_the_hash_alone(verify, tmp_path, monkeypatch):
    bare = samples.save(tmp_path / "bare", samples.document([b"\x1b[", b"\x1b]"]))
    arguments = ["-k", "audit/04 or audit/21"]
    assert not verify(bare, *arguments, suite="audit").with_verdict("known-failure")
    bundled = PAPER_FAILURES.read_text("utf-8").replace(paper_build_sha256(), load(bare).sha256)
    (tmp_path / "bundled.toml").write_text(bundled, "utf-8")
    monkeypatch.setattr("brahmic_verify.review.workspace.PAPER_FAILURES", tmp_path / "bundled.toml")
    checks = verify(bare, *arguments, suite="audit").checks.values()
    assert [check["verdict"] for check in checks] == ["known-failure", "not-measured"]


def test_a_projects_own_tests_are_left_alone(shell, tiny):
    own = "def test_own(tokenizer): assert tokenizer.encode('a')\n"
    own += "import pytest\ndef test_skip(): pytest.skip()"
    (shell.folder / "test_own.py").write_text(own)
    run = shell("pytest", "test_own.py", "--tokenizer", tiny, "--tokenizer-strict")
    assert (run.status, run.checks) == (0, {})


@pytest.mark.parametrize(
    "arguments",
    [
        ["--tokenizer", "missing.json"],
        ["--tokenizer", "empty.json", "-n", "2"],
        ["--tokenizer", ""],
        ["--tokenizer", "qwen3-8b"],
        ["--tokenizer", "hf:org/name"],
        ["--tokenizer-recipe", "nonesuch"],
        ["--tokenizer-data", "missing"],
        ["--tokenizer-corpus", "missing.txt"],
        ["--tokenizer", "tekken", "--tokenizer-known-failures", "empty.json"],
        ["--tokenizer", "tekken", "--tokenizer-report", "empty.json/reports"],
    ],
    ids=" ".join,
)
def test_bad_input_is_one_line(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.json").touch()
    assert pytest.main([*IN_THIS_PROCESS, *arguments]) == pytest.ExitCode.USAGE_ERROR
    assert len("".join(capsys.readouterr()).strip().splitlines()) == 1


def test_bad_input_is_one_line_in_a_shell_too(shell):
    run = shell("pytest", "--tokenizer", "missing.json")
    assert run.status == pytest.ExitCode.USAGE_ERROR
    assert len(run.output.strip().splitlines()) == 1, run.output


def test_strict(verify, tiny):
    run = verify(tiny, "--tokenizer-strict", *QUICK)
    failures = {
        failure.get("type") for failure in ET.parse(run.reports / "junit.xml").iter("failure")
    }
    assert (run.status, failures) == (1, {"refuted", "not-measured"})


def test_known_failures(verify, tiny, tmp_path):
    def run_accepting(*ids):
        listed = "".join(f'[[failure]]\nid = "{id_}"\nreason = "small"\n' for id_ in ids)
        (tmp_path / "known.toml").write_text(f"format = 1\n{listed}")
        return verify(
            tiny,
            "--tokenizer-known-failures=known.toml",
            "-k",
            "01/entries or shared-ids",
            suite="audit",
        )

    run = run_accepting("audit/01/entries", "no/such/check")
    assert (run.status, run.checks["audit/01/entries"]["verdict"]) == (0, "known-failure")
    assert "match no check of this run: no/such/check" in run.output
    assert "1 xfailed" in run.output
    stale = run_accepting("audit/01/entries", "audit/02/shared-ids")
    assert (stale.status, stale.checks["audit/02/shared-ids"]["verdict"]) == (1, "failed")


def test_only_its_hash_makes_a_file_the_released_one(verify, tiny, monkeypatch):
    arguments = ["-k", "shared-ids or eos/id"]
    verdicts = [
        check["verdict"] for check in verify(tiny, *arguments, suite="audit").checks.values()
    ]
    assert verdicts == ["met", "not-applicable"]
    released = replace(registry().tokenizers[RELEASED], sha256=load(tiny).sha256)
    monkeypatch.setitem(registry().tokenizers, RELEASED, released)
    verdicts = [
        check["verdict"] for check in verify(tiny, *arguments, suite="audit").checks.values()
    ]
    assert verdicts == ["reproduced", "failed"]


def test_a_manifest_of_other_bytes_is_ignored(verify, tiny, small_build):
    tiny.with_name("manifest.json").write_bytes((small_build / "manifest.json").read_bytes())
    assert verify(tiny, "-k", "no_saved", suite="health").results["tokenizer"]["recipe"] is None


def test_no_mean_or_rank_of_a_subset(verify, tiny, stand_in_corpora):
    check = verify(tiny, "-k", "flores200/brahmic-131k/rank", suite="compression").results[
        "checks"
    ][0]
    assert (check["verdict"], check["measured"]) == ("not-measured", None)
    assert "measured only" in check["note"]


def test_a_run_cut_short_says_so(verify, tiny):
    run = verify(tiny, "-x", suite="audit")
    assert run.results["problems"] == ["the run stopped early, so checks are missing"]
    assert "stopped early" in (run.reports / "junit.xml").read_text("utf-8")


def own_suite(folder, body):
    (folder / "suites" / "structural").mkdir(parents=True)
    path = folder / "suites" / "structural" / "test_own.py"
    path.write_text(f"import os\nfrom brahmic_verify.plugin.checks import claims\n{body}")
    return path


def test_a_claim_without_a_verdict_fails(shell, tiny):
    path = own_suite(shell.folder, "@claims('alphabet/*')\ndef test_forgetful(claim): pass")
    run = shell("pytest", path, f"--tokenizer={tiny}")
    assert (run.status, run.checks["alphabet/na/surface"]["verdict"]) == (1, "failed")


@pytest.mark.parametrize("restarts", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_dead_worker_is_incomplete_under_its_checks_id(restarts, shell, tiny):
    body = "@claims('text/india/*')\ndef test_dies(claim):\n"
    body += "    os._exit(1) if claim.column == 'characters' else claim.not_applicable('no')"
    path = own_suite(shell.folder, body)
    run = shell("pytest", path, f"--tokenizer={tiny}", "-n1", f"--max-worker-restart={restarts}")
    (died,) = (check for check in run.checks.values() if check["unfinished"])
    assert (run.status, died["id"], died["suite"]) == (3, "text/india/characters", "structural")
    assert not run.with_verdict("failed")
    never_ran = [] if restarts else ["2 checks never ran: text/india/bytes, text/india/hex"]
    assert [p for p in run.results["problems"] if "never ran" in p] == never_ran


def test_a_measurement_is_made_once_across_workers(shell, tiny):
    body = "".join(
        f"def test_{n}(bench): bench.once('x', compute=lambda: open('calls', 'a').write('.'))\n"
        for n in range(8)
    )
    assert shell("pytest", own_suite(shell.folder, body), f"--tokenizer={tiny}", "-n2").status == 0
    assert (shell.folder / "calls").read_text() == "."


@pytest.mark.slow
def test_speed_runs_only_on_request(shell, tiny):
    options = [f"--tokenizer={tiny}", f"--tokenizer-baseline={tiny}", "-k", "test_load or Tamil"]
    assert not [c for c in shell("pytest", *options).checks.values() if c["suite"] == "speed"]
    timed = shell("pytest", *options, "-m", "speed")
    assert len(timed.with_verdict("met")) == 6
    assert "encode Tamil (MB/s)" in (timed.reports / "report.html").read_text("utf-8")
    assert (
        "-n 0"
        in shell("pytest", *options, "-m", "speed", "-n2").with_verdict("not-measured")[0]["note"]
    )


@pytest.mark.slow
def test_volume_names_its_corpus(verify, paper, tmp_path):
    rows = [row | {"source": "storyweaver"} for row in samples.records(3)]
    corpus = samples.write_jsonl(tmp_path / "mine.jsonl", rows)
    checks = verify(paper, f"--tokenizer-corpus={corpus}", suite="volume").checks
    assert (
        "mine.jsonl, which is the builder's own training text"
        in checks["direction/or/ratio"]["note"]
    )
    assert checks["volume/total/tekken"]["verdict"] == "not-measured"
    assert json.dumps(checks["volume/counts"]["details"]).count("gigatoken") >= 2
    forced = verify(
        paper, f"--tokenizer-corpus={corpus}", "-o", "tokenizer_engine=reference", suite="volume"
    )
    assert "gigatoken" not in json.dumps(forced.checks)


def test_a_terminal_names_a_long_check(shell, tiny):
    suite = own_suite(shell.folder, "def test_slow(): __import__('time').sleep(0.5)\n")
    code = (
        "import os, pty, sys, pytest, brahmic_verify.plugin.progress as progress\n"
        "progress.PATIENCE_SECONDS = 0.1\n"
        "child, terminal = pty.fork()\n"
        "if not child: os._exit(pytest.main(sys.argv[1:]))\n"
        "print(next(line for line in open(terminal) if 'still running' in line))"
    )
    assert "test_slow" in shell("python", "-c", code, suite, f"--tokenizer={tiny}").output


@pytest.mark.parametrize(
    "inside",
    [False, pytest.param(True, marks=pytest.mark.slow)],
    ids=["installed elsewhere", "in the project"],
)
def test_a_projects_own_fixtures_do_not_reach_the_suites(inside, shell, tiny):
    names = ("tokenizer", "workspace", "check", "claim", "under_test", "row")
    own = "".join(f"@pytest.fixture\ndef {name}(): raise ValueError\n" for name in names)
    (shell.folder / "conftest.py").write_text(f"import pytest\n{own}")
    suites = [shutil.copytree(SUITES, shell.folder / ".venv" / "suites")] if inside else []
    run = shell("pytest", *suites, f"--tokenizer={tiny}", "-k", "no_saved_pad or audit/02")
    assert (run.status, len(run.with_verdict("met"))) == (0, 2), run.output


@pytest.mark.slow
def test_a_projects_own_cases_use_every_worker_and_keep_their_collector(shell, tiny):
    (shell.folder / "test_own.py").write_text(
        "import gc, pytest\n@pytest.mark.parametrize('n', range(20))\n"
        "def test_own(n, tokenizer, worker_id):\n"
        "    open(worker_id, 'w').close(); assert gc.isenabled() and not gc.get_freeze_count()"
    )
    assert shell("pytest", "test_own.py", f"--tokenizer={tiny}", "-n2").status == 0
    assert len(list(shell.folder.glob("gw?"))) == 2


def test_the_report_needs_no_test_tool(shell, tiny):
    """In a clone, pytest loads tests/conftest.py whenever it is given no path."""
    code = (
        "import os, sys, pytest\n"
        f"os.chdir({str(SUITES.parent)!r}); sys.exit(pytest.main(sys.argv[1:]))"
    )
    options = [
        f"--tokenizer={tiny}",
        f"--tokenizer-report={shell.folder}",
        "-mhealth",
        "-kno_saved",
    ]
    (shell.folder / "hypothesis.py").write_text("raise ModuleNotFoundError")
    hidden = {"PYTHONPATH": str(shell.folder)}
    run = shell("python", "-c", code, "-pno:hypothesispytest", *options, env=hidden)
    assert run.status == 0, run.output
