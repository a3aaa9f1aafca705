"""The paper's four scripts."""

from importlib.metadata import entry_points

import pytest

from tests import samples
from tests.conftest import Run

CROSS, LENGTH = "verify_no_cross_script_merges", "verify_max_byte_length"
UNIFIED, IDENTITY = "verify_kronecker_constraints_unified", "verify_sarvam_m_structural_identity"


def outcome(run):
    (line,) = [line for line in run.output.splitlines() if line.startswith(("PASS", "FAIL"))]
    return run.status, line


@pytest.mark.parametrize(
    ("build", "merges", "tokens"),
    [("small_build", "3", "290"), pytest.param("paper", "301,", "130,716", marks=pytest.mark.slow)],
)
def test_the_papers_smoke_test(build, merges, tokens, shell, request):
    file = request.getfixturevalue(build) / "tokenizer.json"
    runs = [
        shell(CROSS, file),
        shell(LENGTH, file),
        shell(UNIFIED, file),
        shell(IDENTITY, file, file),
    ]
    assert [outcome(run)[0] for run in runs] == [0] * 4
    assert f"merge-rule entries:  {merges}" in runs[0].output
    assert outcome(runs[1])[1] == f"PASS: all {tokens} normal tokens are within 32 bytes."


@pytest.fixture
def call(tmp_path, capsys, monkeypatch):
    """Call a script's function. The smoke test starts each as a command."""
    monkeypatch.chdir(tmp_path)

    def run(script, *arguments):
        (entry,) = entry_points(group="console_scripts", name=script)
        status = entry.load()(list(map(str, arguments)))
        return Run(status, "".join(capsys.readouterr()), tmp_path)

    return run


def test_offenders_are_named(call, tmp_path):
    path = samples.save(tmp_path, samples.document(["μ", "μm", "x" * 33]))
    assert outcome(call(CROSS, path)) == (
        1,
        "FAIL: 1 merge entries join two writing systems: 'μm'.",
    )
    assert outcome(call(LENGTH, path))[0] == outcome(call(UNIFIED, path))[0] == 1
    assert outcome(call(LENGTH, path, 33))[0] == 0


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda d: samples.rename(d, "<|eos|>", "<|stop|>"), 0),
        (lambda d: samples.rename(d, "abc", "abd"), 1),
        (lambda d: d["model"]["merges"].reverse(), 1),
        (lambda d: d["model"]["vocab"].update(a=98, b=97), 1),
        (lambda d: samples.set_pattern(d, "."), 1),
        (lambda d: d["model"].update(ignore_merges=False), 1),
        (lambda d: samples.add_token(d, "word"), 1),
        (lambda d: d.update(truncation={"max_length": 2}), 1),
        (lambda d: d.update(padding={"pad_id": 0}), 1),
        (lambda d: d["model"].update(unk_id=0), 1),
    ],
    ids=["special", "token", "order", "ids", "pattern", "flag", "added", "cut", "pad", "unk"],
)
def test_identity(change, status, call, tiny, tmp_path):
    doc = samples.document()
    change(doc)
    assert outcome(call(IDENTITY, tiny, samples.save(tmp_path, doc)))[0] == status


@pytest.mark.parametrize("script", [CROSS, LENGTH, UNIFIED, IDENTITY])
def test_unreadable(script, call, tmp_path):
    run = call(script, "missing.json")
    assert (run.status, run.output) == (
        2,
        f"error: {tmp_path}/missing.json does not exist; check the path\n",
    )


def test_table_of_the_registry(call):
    run = call(UNIFIED)
    assert outcome(run)[0] == 0
    rows = {line.split()[0]: line.split()[-5:] for line in run.output.splitlines()}
    assert rows["tekken"] == ["131,072", "76", "56", "8", "no"]
    assert rows["o200k_cropped"] == ["131,072", "32", "0", "0", "yes"]
    assert "brahmic-verify fetch sarvam-1`" in run.output
