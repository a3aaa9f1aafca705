"""The gate as a function, a command and a pytest suite, and its child processes."""

import gc
import json
import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree as ET

import pytest

import brahmic_verify
from brahmic_verify import processes
from brahmic_verify.errors import InputError
from brahmic_verify.gate.table import CHECKS
from brahmic_verify.gate.text import second_copy
from brahmic_verify.measure.in_a_child import Timing
from tests import samples
from tests.gate.findings import FAILS, assert_diagnoses, records
from tests.gate.test_chat_templates import PROMPT, TAGS, TURNS, chat_folder
from tests.trips import trips


@pytest.mark.slow
def test_three_ways_give_the_same_records_and_reports(shell, tmp_path):
    doc = samples.document()
    doc["model"]["dropout"] = 0.1
    path, here = str(samples.save(tmp_path / "mine", doc)), shell.folder
    fresh = [{"BRAHMIC_VERIFY_CACHE": str(tmp_path / name)} for name in "abc"]
    call = (
        f"import brahmic_verify as b; exit(not b.check({path!r}, languages='en', out='a').passed)"
    )
    command = ["-m", "brahmic_verify", "check", path, "--languages", "en", "--out", "b"]
    suite = ["--tokenizer", path, "-mhealth", "-otokenizer_languages=en", "--tokenizer-report=c"]
    assert shell("python", "-c", call, env=fresh[0]).status == 1
    assert shell("python", *command, env=fresh[1]).status == 1
    assert shell("pytest", *suite, "-n2", env=fresh[2]).status == 1

    def reports(folder):
        results = json.loads((folder / "results.json").read_text("utf-8"))
        del results["environment"]["command"]
        junit = ET.parse(folder / "junit.xml").getroot()
        for element in junit.iter():
            element.attrib.pop("time", None)
        pages = [(folder / name).read_text("utf-8") for name in ("report.html", "summary.md")]
        lines = [line for line in "".join(pages).splitlines() if "command" not in line.lower()]
        return results, ET.tostring(junit), lines

    assert reports(here / "a") == reports(here / "b") == reports(here / "c")
    assert len(reports(here / "a")[0]["checks"]) == len(CHECKS)


@pytest.mark.slow
def test_the_function_needs_no_pytest_no_fork_and_no_resource(shell, tmp_path):
    """As on Windows, from a script with no `__main__` guard."""
    (tmp_path / "sitecustomize.py").write_text(
        "import multiprocessing, os, signal, sys\n"
        "multiprocessing.set_start_method('spawn')\n"
        "sys.modules['resource'] = sys.modules['pytest'] = None\n"
        "del os.fork, signal.setitimer, signal.SIGPROF\n"
    )
    endless = "{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}"
    (shell.folder / "script.py").write_text(
        "import sys, brahmic_verify, brahmic_verify.observe.chats as sandbox\n"
        "sandbox.SECONDS = 0.5\n"
        "import brahmic_verify.gate.text.second_copy as runs; runs.RUN_BYTES = 6000\n"
        "print(brahmic_verify.check(sys.argv[1], languages='en'))"
    )
    path = chat_folder(tmp_path / "model", endless)
    run = shell("python", "script.py", path, env={"PYTHONPATH": str(tmp_path)})
    assert run.output.startswith("1 fault."), run.output
    assert "does not finish within its limits" in " ".join(run.output.split())


def test_the_command_exits_with_0_or_2(cli, tiny, monkeypatch):
    threshold, frozen = gc.get_threshold(), gc.get_freeze_count()
    run = cli("check", tiny, "--languages", "en")
    assert (run.status, run.output[:10]) == (0, "No faults.")
    assert (gc.get_threshold(), gc.isenabled()) == (threshold, True)
    assert gc.get_freeze_count() <= frozen
    for bad in ["absent.json"], [""], [tiny, "--baseline", ""], [tiny, "--max-resegmented", "nan"]:
        run = cli("check", *bad)
        assert (run.status, len(run.output.splitlines())) == (2, 1)


def test_one_cause_is_reported_by_the_first_row_that_meets_it(tmp_path):
    doc = samples.document()
    samples.rename(doc, "b", "bb")
    path = samples.save(tmp_path, doc)
    both = records(path, "probes-come-back", "every-byte-has-a-token")
    assert [record["verdict"] for record in both.values()] == [FAILS, "not-measured"]
    assert records(path, "probes-come-back")["probes-come-back"]["verdict"] == FAILS


@pytest.mark.own_children
def test_a_hanging_pattern_is_a_finding_and_the_runs_go_on(tmp_path, monkeypatch):
    # At this size the sound run is far below the limit, and the hanging one far above it.
    monkeypatch.setattr(second_copy, "RUN_BYTES", 100_000)
    monkeypatch.setattr(second_copy, "TIMEOUT_SECONDS", 0.7)
    doc = samples.document()
    samples.set_pattern(doc, r" +x|\S+| ")  # Rescans the rest of a run from each of its spaces.
    found = records(samples.save(tmp_path, doc), "long-run/spaces", "long-run/devanagari")
    assert [record["verdict"] for record in found.values()] == [FAILS, "met"]
    assert "processor time" in found["long-run/spaces"]["note"]


@trips("long-run")
def test_a_run_that_is_collapsed_is_a_finding(tmp_path):
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": "-{2000,}"}, "content": "-"}
    assert_diagnoses(samples.save(tmp_path, doc), "long-run/punctuation", FAILS, "come back whole")


def test_what_counts_as_super_linear():
    assert Timing(short=0.1, long=6.4).problem
    assert not Timing(short=0.5, long=5).problem


@pytest.mark.own_children
def test_waiting_for_the_processor_does_not_count_against_a_limit():
    code = (
        "with processes.limits(0.2): time.sleep(0.6)\nwith processes.limits(0.2): sum(iter(int, 1))"
    )
    start = time.monotonic()
    with processes.Child() as child, pytest.raises(processes.OutOfTimeError):
        child.submit(
            exec, f"import time; from brahmic_verify import processes\n{code}", {}
        ).result()
    assert time.monotonic() - start > 0.8


@pytest.mark.parametrize("name", [TAGS, "long-run/emoji", "auto-tokenizer-agrees"])
@pytest.mark.own_children
def test_a_child_that_dies_for_its_own_reasons_blames_no_input(name, tmp_path, monkeypatch):
    path = chat_folder(tmp_path / "model", TURNS + PROMPT)
    (tmp_path / "sitecustomize.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (record,) = records(path, name).values()
    assert (record["verdict"], record["unfinished"]) == ("not-measured", True)
    assert "SIGKILL" in record["note"]


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.own_children
def test_a_child_may_end_after_the_last_call_that_is_waiting(ends):
    with processes.Child(ends_when_idle=ends) as child:
        first, second = child.submit(os.getpid), child.submit(os.getpid)
        assert first.result() == second.result()
        time.sleep(0.2)
        assert (child.submit(os.getpid).result() != first.result()) == ends


@pytest.mark.own_children
def test_a_child_is_replaced_after_a_crash():
    with processes.Child() as child:
        with pytest.raises(processes.CrashError):
            child.submit(signal.raise_signal, signal.SIGSEGV).result()
        with pytest.raises(InputError, match="does not exist"):
            child.submit(brahmic_verify.load, "absent/tokenizer.json").result()


def test_a_closed_pipe_is_no_traceback(tiny):
    reading, writing = os.pipe()
    os.close(reading)
    for arguments in ["compare", tiny, "--languages", "en"], ["show", "a", "--tokenizer", tiny]:
        command = [sys.executable, "-m", "brahmic_verify", *arguments]
        assert subprocess.run(command, stdout=writing, stderr=subprocess.PIPE).stderr == b""
    os.close(writing)


def test_a_console_without_our_signs_gets_plain_ones(shell, tiny):
    arguments = ["show", "the x", "--tokenizer", tiny]
    assert (
        "|the|_|x|"
        in shell("brahmic-verify", *arguments, env={"PYTHONIOENCODING": "cp1252"}).output
    )
