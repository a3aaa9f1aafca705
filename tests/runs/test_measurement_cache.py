"""A later run reuses a measurement only if nothing that it depends on has changed."""

import json

import pytest

from brahmic_verify.assets import Store
from brahmic_verify.assets.store import Corpus
from brahmic_verify.runs import cache
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.workspace import BASELINE, UNDER_TEST, Workspace
from brahmic_verify.tokenizer import load
from tests import samples


@pytest.fixture
def measure(tiny, tmp_path, monkeypatch):
    """Tally in a new run, and say whether the result came from the cache."""
    monkeypatch.setenv("BRAHMIC_VERIFY_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def run(name, text="the abc कि", **options):
        monkeypatch.setattr(Store, "corpus", lambda *_: Corpus("text", [text], []))
        settings = Settings(str(tiny), baseline=str(tiny), report=tmp_path / "reports", **options)
        workspace = Workspace(settings, *prepare(settings, print))
        tally = workspace.raw_tally(name, "flores200", "en")
        return tally, any(used["kind"] == "cache" for used in workspace.used)

    return run


@pytest.mark.parametrize("name", [UNDER_TEST, BASELINE])
def test_each_part_of_the_key(name, measure, tiny, monkeypatch):
    first, reused = measure(name)
    assert not reused
    assert measure(name) == (first, True)
    assert not measure(name, fresh=True)[1]
    assert not measure(name, text="other")[1]
    assert not measure(name, engine="reference")[1]
    for change in (
        lambda: samples.save(tiny.parent, samples.document(["th"])),
        lambda: monkeypatch.setattr(cache, "source_digest", lambda: "edited"),
        lambda: monkeypatch.setattr(cache, "library_versions", lambda: ["upgraded"]),
    ):
        change()
        assert [measure(name)[1], measure(name)[1]] == [False, True]


@pytest.mark.parametrize("edited", ["my-merges.txt", "tokenizer_config.json"])
def test_every_file_that_is_read_is_part_of_the_key(edited, tmp_path):
    path = tmp_path / "my-vocab.json"
    path.write_text(json.dumps(samples.document()["model"]["vocab"]))
    (tmp_path / "my-merges.txt").write_text("a b")
    before = cache.tokenizer_digest(path), load(path).digest
    (tmp_path / edited).write_text("t h" if "merges" in edited else '{"add_prefix_space": true}')
    assert not {cache.tokenizer_digest(path), load(path).digest} & set(before)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b.replace(b'"Tally":[1,', b'"Tally":[2,')]
)
def test_a_damaged_entry_is_ignored(damage, measure, tmp_path):
    first, _ = measure(UNDER_TEST)
    (entry,) = (tmp_path / "cache" / "measurements").iterdir()
    assert json.loads(entry.read_bytes().splitlines()[0])["format"] == 1
    entry.write_bytes(damage(entry.read_bytes()))
    assert measure(UNDER_TEST) == (first, False)


def test_the_report_says_what_was_reused(verify, tiny):
    first, second = (
        verify(tiny, "-k", "metrics_on_flores", suite="health", fresh=False).results
        for _ in range(2)
    )
    assert first["checks"] == second["checks"]
    (reused,) = (each for each in second["inputs"] if each not in first["inputs"])
    assert (reused["kind"], reused["name"]) == ("cache", "token counts of under-test")


def test_the_fast_engine_counts_metrics_but_nothing_that_is_judged(verify, tiny):
    def run(*options):
        done = verify(tiny, "-k", "metrics_on_flores", *options, suite="health", fresh=False)
        kinds = {each["kind"] for each in done.results["inputs"]}
        return done.checks["health/metrics-on-flores"], kinds & {"engine", "cache"}

    metrics, kinds = run()
    assert kinds == {"engine"}
    assert run(f"--tokenizer-baseline={tiny}") == (metrics, set())
    assert run("-o", "tokenizer_engine=reference") == (metrics, set())
