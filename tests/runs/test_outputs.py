"""No command harms a file of the user's."""

import os

import pytest

import brahmic_verify
from tests import samples
from tests.extension.test_transplant import RECIPE, SIZE, WORDS


@pytest.fixture
def files(tmp_path, cli, monkeypatch):
    """Make a folder of inputs, and return a function that reads all of its files."""
    monkeypatch.chdir(tmp_path)
    samples.save(tmp_path / "model", samples.document(WORDS), samples.CONFIG)
    (tmp_path / "c.csv").write_text("text\nthe abc\n")
    samples.write_jsonl(tmp_path / "corpus" / "results.json", samples.records(2))
    cli("profile", "corpus", "--out", "profile.json")
    (tmp_path / "recipe.toml").write_text(RECIPE.format(size=SIZE))
    (tmp_path / "link.csv").symlink_to("c.csv")
    (tmp_path / "alias").symlink_to("model")
    os.link(tmp_path / "c.csv", tmp_path / "hard.csv")
    samples.save(tmp_path / "other", config=samples.CONFIG)
    (tmp_path / "licensed").mkdir()
    (tmp_path / "licensed" / "LICENSE").write_text("my terms")
    return lambda: {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "count c.csv --tokenizer model --out c.csv",
        "count c.csv --tokenizer model --out link.csv",
        "count link.csv --tokenizer model --out c.csv",
        "count c.csv --tokenizer model --out hard.csv",
        "count c.csv --tokenizer model --out absent/../c.csv",
        "count corpus --tokenizer model --out corpus/results.json",
        "count c.csv --tokenizer model --out alias/tokenizer.json",
        "compare model --corpus c.csv --out c.csv",
        "compare model --languages en --out model/tokenizer_config.json",
        "profile corpus --out corpus/results.json",
        "check model --corpus corpus --out corpus",
        "build --recipe recipe.toml --out model",
        "build --recipe recipe.toml --out alias",
        "build --recipe recipe.toml --out other",
        "build --recipe recipe.toml --out licensed",
    ],
)
def test_a_harmful_output_is_refused(command, files, cli):
    before = files()
    run = cli(*command.split())
    assert (run.status, len(run.output.splitlines())) == (2, 1), run.output
    assert files() == before


def test_python_refuses_the_same(files):
    before = files()
    calls = [
        lambda: brahmic_verify.count("c.csv", "model").save("link.csv"),
        lambda: brahmic_verify.compare("model", languages="en").save("model/tokenizer.json"),
        lambda: brahmic_verify.build("recipe.toml", "other"),
        lambda: brahmic_verify.check("model", corpus="corpus", out="corpus"),
    ]
    for call in calls:
        with pytest.raises(brahmic_verify.InputError, match="another"):
            call()
    assert files() == before


def test_a_build_replaces_only_its_own_files(files, cli, tmp_path):
    build = ["build", "--recipe", "recipe.toml", "--out", "built"]
    assert cli(*build).status == 0
    (tmp_path / "built" / "notes.txt").write_text("mine")
    assert cli(*build).status == 0
    assert (tmp_path / "built" / "notes.txt").read_text() == "mine"
    (tmp_path / "built" / "tokenizer_config.json").write_text('{"edited": true}')
    assert cli(*build).status == 2


def test_reports_may_go_inside_the_tokenizers_folder(verify, tiny):
    for _ in range(2):
        run = verify(tiny, f"--tokenizer-report={tiny.parent}", "-k", "no_saved", suite="health")
        assert run.status == 0
    assert tiny.with_name("report.html").exists()
