"""`brahmic-verify count`: exact, resumable, and the same on a cluster."""

import csv
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify.assets import Store
from brahmic_verify.corpus.batch import Label, batches_of
from brahmic_verify.tokenizer import load
from brahmic_verify.volume import engines, screening
from brahmic_verify.volume.summary import saving
from tests import samples

BIN = Path(sys.executable).parent


@pytest.fixture
def corpus(tmp_path):
    for n in range(3):
        samples.write_jsonl(tmp_path / "text" / f"part-{n}.jsonl", samples.records(n + 2))
    return tmp_path / "text"


@pytest.fixture
def count(cli, tmp_path, tiny):
    def run(*arguments):
        out = tmp_path / "counts.json"
        done = cli(
            "count",
            *arguments,
            "--tokenizer",
            tiny,
            "--checkpoints",
            tmp_path / "saved",
            "--out",
            out,
        )
        assert done.status == 0, done.output
        return json.loads(out.read_text("utf-8")), done.output

    return run


def exact_total(tokenizer, folder):
    lines = [line for path in folder.glob("*.jsonl") for line in path.read_bytes().splitlines()]
    texts = [json.loads(line)["text"] for line in lines]
    return {
        "documents": len(texts),
        "words": sum(len(text.split()) for text in texts),
        "bytes": sum(len(text.encode()) for text in texts),
        "tokens": {str(tokenizer): sum(map(len, load(tokenizer).encode_batch(texts)))},
        "savings": {},
    }


@pytest.mark.parametrize(("engine", "used"), [("auto", "gigatoken"), ("reference", "tokenizers")])
def test_totals_are_the_references(engine, used, count, corpus, tiny):
    counts, _ = count(corpus, "--engine", engine)
    assert counts["total"] == exact_total(tiny, corpus)
    assert counts["tokenizers"][str(tiny)]["engine"] == used
    assert (len(counts["languages"]), len(counts["sources"])) == (15, 30)


@pytest.mark.parametrize("wrong_on", ["", " 3"], ids=["probes", "last-shard"])
def test_a_wrong_fast_engine_is_dropped(wrong_on, count, corpus, tiny, monkeypatch):
    real = engines.load_gigatoken

    def wrong(model, **options):
        def encode(texts):
            ids, lengths = real(model, **options)(texts)
            # The same number of tokens: only comparing IDs can tell.
            return (
                ids + 1 if any(t.endswith(wrong_on) for t in texts.to_pylist()) else ids
            ), lengths

        return encode

    monkeypatch.setattr(engines, "load_gigatoken", wrong)
    counts, output = count(corpus)
    assert counts["total"] == exact_total(tiny, corpus)
    assert counts["tokenizers"][str(tiny)]["engine"] == "tokenizers"
    assert "because gigatoken disagrees" in output
    assert ("a probe" in output) == (not wrong_on)


def test_falls_back_on_what_the_fast_engine_cannot_load(cli, corpus, tmp_path):
    path = samples.save(tmp_path, samples.trained("WordPiece").to_str())
    assert (
        "counted with tokenizers, because gigatoken cannot load it"
        in cli("count", corpus, "--tokenizer", path, "--no-checkpoints").output
    )


def test_a_huge_id_is_kept_from_the_fast_engine(count, corpus, tiny):
    doc = samples.document(special=())
    doc["model"]["vocab"]["the"] = 2**32 - 1
    samples.save(tiny.parent, doc)
    counts, output = count(corpus)
    assert counts["total"] == exact_total(tiny, corpus)
    assert "an ID above" in output


@pytest.mark.parametrize("name", ["tekken", "o200k_base"])
def test_published_ranks_need_no_table_of_merges(name):
    counter = engines.TokenCounter(Store().tokenizer(name))
    texts = [
        f"{text} <|endoftext|>[INST] {n}" for text in samples.SENTENCES.values() for n in (1, 2)
    ]
    ids, lengths = counter.encode_flat(texts)
    found = [each.tolist() for each in np.split(ids, np.cumsum(lengths)[:-1])]
    assert found == counter.model.encode_batch(texts)
    assert (counter.why_not_fast, "merges" in vars(counter.model)) == (None, False)


def test_an_engine_is_loaded_anew_to_free_its_memory(tiny, monkeypatch):
    real, loads = engines.load_gigatoken, []
    monkeypatch.setattr(engines, "RELOAD_BYTES", 100)
    monkeypatch.setattr(engines, "load_gigatoken", lambda m: loads.append(m) or real(m))
    counter = engines.TokenCounter(load(tiny))
    for text, expected in ("a b c", 1), (samples.SENTENCES["ml"], 1), ("a", 2):
        assert counter.encode_flat([text])[0].tolist() == counter.model.encode(text)
        assert len(loads) == expected


def test_shards_before_a_bad_one_are_saved(cli, corpus, tiny, tmp_path):
    (corpus / "part-9.jsonl").write_text("oops\n")
    run = cli("count", corpus, "--tokenizer", tiny, "--checkpoints", tmp_path / "saved")
    assert (run.status, finished(tmp_path)) == (2, 3)


def test_new_characters_go_to_the_reference(cli, tmp_path):
    # With a token for each pair of bytes, any other cut of the text gives another count.
    text = "a\u0c5cb \u0cdc\u0cdc1 \u088f's"
    pairs = sorted({bytes(pair) for pair in pairwise(text.encode())})
    path = samples.save(tmp_path / "pairs", samples.document(pairs))
    rows = [{"text": "plain words"}] * 500
    rows[251] = {"text": text}
    corpus = samples.write_jsonl(tmp_path / "text" / "a.jsonl", rows)
    cli("count", corpus, "--tokenizer", path, "--no-checkpoints", "--out", tmp_path / "out.json")
    counts = json.loads((tmp_path / "out.json").read_text())
    assert counts["total"] == exact_total(path, corpus.parent)
    assert counts["tokenizers"][str(path)]["engine"] == "gigatoken"


SPACES = "".join(c for c in map(chr, range(0x3001)) if c.isspace())


@given(
    st.lists(
        st.text(st.sampled_from(SPACES + "a\0\x1bक\u200b©") | st.characters(codec="utf-8")),
        min_size=1,
    )
)
def test_word_counts_are_pythons(texts):
    (batch,) = batches_of((Label("", ""), text) for text in texts)
    assert screening.word_counts(batch).tolist() == [len(text.split()) for text in texts]


def test_only_changed_shards_are_counted_again(count, corpus, tiny, tmp_path):
    first, _ = count(corpus)
    again, output = count(corpus)
    assert (again, "3 of 3 shards came from checkpoints" in output) == (first, True)
    path = corpus / "part-0.jsonl"
    path.write_bytes(path.read_bytes().replace(b"the", b"teh"))
    counts, output = count(corpus)
    assert "2 of 3 shards" in output
    assert counts["total"] == exact_total(tiny, corpus) != first["total"]
    for saved in (tmp_path / "saved").iterdir():
        saved.write_text(saved.read_text().replace(",0,", ",9,", 1))
    assert count(corpus)[0] == counts
    samples.save(tiny.parent, samples.document([]))
    assert "checkpoints" not in count(corpus)[1]


def test_a_checkpoint_does_not_hide_a_bad_record(count, cli, corpus, tiny, tmp_path):
    (corpus / "bad.jsonl").write_text('{"text": "a"}\noops\n')
    assert count(corpus, "--skip-bad-records")[0]["omitted"]["bad"] == 1
    run = cli("count", corpus, "--tokenizer", tiny, "--checkpoints", tmp_path / "saved")
    assert (run.status, "bad.jsonl, line 2" in run.output) == (2, True)


def test_csv_and_savings(cli, tiny, tmp_path):
    corpus = samples.write_jsonl(
        tmp_path / "a.jsonl", [{"text": "abc", "source": "=1+1", "language": "[red]\x1b"}] * 9
    )
    bare = samples.save(tmp_path / "bare", samples.document([]))
    run = cli(
        "count", corpus, "--tokenizer", tiny, bare, "--no-checkpoints", "--out", tmp_path / "a.csv"
    )
    ours, theirs = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (ours["source"], ours["tokens"], theirs["tokens"]) == ("'=1+1", "9", "27")
    assert ours["saving_percent"] == ours["saving_low"] == "66.6667"
    assert "[red]\\x1b" in run.output


def test_the_interval_covers_the_truth_and_is_paired():
    chooser = np.random.default_rng(1)
    baseline = chooser.integers(100, 10_000, 256)
    found = saving((baseline * chooser.normal(0.75, 0.02, 256)).astype(np.int64), baseline)
    assert 24 < found["low"] < 25 < found["high"] < 26


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def started(command, *arguments):
    with subprocess.Popen(
        [BIN / command, *map(str, arguments)], stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def long_job(tmp_path, tiny):
    """Arguments for 40 slow shards, and the result of an undisturbed run."""
    for n in range(40):
        samples.write_jsonl(tmp_path / "text" / f"part-{n}.jsonl", samples.records(60 + n))
    arguments = ["count", tmp_path / "text", "--tokenizer", tiny, "--engine", "reference"]
    arguments += ["--checkpoints", tmp_path / "saved", "--out", tmp_path / "out.json"]
    return arguments, exact_total(tiny, tmp_path / "text")


def finished(tmp_path):
    return len(list(tmp_path.glob("saved/*.json")))


@pytest.mark.slow
def test_resume_after_a_kill(long_job, cli, tmp_path):
    arguments, expected = long_job
    with started("brahmic-verify", *arguments):
        wait_for(lambda: finished(tmp_path) >= 3)
    done = finished(tmp_path)
    assert done < 40
    assert f"{done} of 40 shards came from checkpoints" in cli(*arguments).output
    assert json.loads((tmp_path / "out.json").read_text())["total"] == expected


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes on loopback."""
    file = tmp_path / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path, *common]
    with (
        started("dask", "scheduler", "--port", "0", *common),
        started("dask", *worker) as first,
        started("dask", *worker),
    ):
        from distributed import Client

        with Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, first


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(cluster, long_job, tmp_path):
    (address, worker), (arguments, expected) = cluster, long_job
    with started("brahmic-verify", *arguments, "--scheduler", address) as job:
        wait_for(lambda: finished(tmp_path) >= 3)
        worker.kill()
        assert finished(tmp_path) < 40
        assert job.wait(120) == 0
    assert json.loads((tmp_path / "out.json").read_text())["total"] == expected


@pytest.fixture(params=["threads", pytest.param("processes", marks=pytest.mark.slow)])
def scheduler(request, tmp_path):
    """The address of a cluster on loopback, whose workers are threads or processes."""
    if request.param == "processes":
        yield request.getfixturevalue("cluster")[0]
        return
    from distributed import LocalCluster

    options = {"processes": False, "threads_per_worker": 1, "local_directory": tmp_path}
    addresses = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options, **addresses) as threads:
        yield threads.scheduler_address


def test_a_cluster_gives_the_local_results(scheduler, cli, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("brahmic_verify.corpus.shards.SHARD_BYTES", 2000)
    corpus = tmp_path / "a.parquet"
    pq.write_table(pa.Table.from_pylist(samples.records(5)), corpus, row_group_size=10)
    for command in ["count", corpus, "--no-checkpoints", "--tokenizer", tiny], ["profile", corpus]:
        cli(*command, "--out", tmp_path / "here.json")
        assert cli(*command, "--out", tmp_path / "there.json", "--scheduler", scheduler).status == 0
        assert (tmp_path / "here.json").read_bytes() == (tmp_path / "there.json").read_bytes()
    (tmp_path / "bad.jsonl").write_text("oops")
    run = cli("profile", tmp_path / "bad.jsonl", "--out", tmp_path / "x", "--scheduler", scheduler)
    assert (run.status, "line 1" in run.output) == (2, True)
