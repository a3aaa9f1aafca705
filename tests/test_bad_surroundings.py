"""Files as people and their machines leave them: each is read, or refused in one line."""

import json
import os
import sys

import pytest

import brahmic_verify
from brahmic_verify.corpus import batch


@pytest.fixture
def count(cli, tiny):
    def run(corpus, *options):
        done = cli("count", corpus, "--tokenizer", tiny, *options)
        totals = [line.split() for line in done.output.splitlines() if line.startswith("total")]
        done.documents = int(totals[0][1]) if totals else None
        return done

    return run


@pytest.mark.parametrize("value", ["NaN", "Infinity", "-Infinity"])
def test_a_number_that_json_lacks_in_an_unused_field(value, count, tmp_path):
    (tmp_path / "en.jsonl").write_text(f'{{"text": "the", "score": {value}}}\n{{"text": "a"}}\n')
    assert count(tmp_path / "en.jsonl").documents == 2


@pytest.mark.parametrize("name", ["Thumbs.db", "desktop.ini", "Desktop.ini", "~$notes.csv"])
def test_a_systems_own_file_in_a_corpus(name, count, tmp_path):
    (tmp_path / "corpus").mkdir()
    (tmp_path / "corpus" / "en.txt").write_text("the\n")
    (tmp_path / "corpus" / name).write_bytes(b"\xd0\xcf\x11\xe0")
    assert count(tmp_path / "corpus").documents == 1


def test_stray_quotes_get_a_warning_and_real_ones_none(count, tmp_path):
    (tmp_path / "stray.tsv").write_text('id\ttext\n1\t"one\n2\ttwo\n3\tthree"\n4\tfour\n')
    assert "--no-quoting" in count(tmp_path / "stray.tsv").output
    assert count(tmp_path / "stray.tsv", "--no-quoting").documents == 4
    (tmp_path / "quoted.tsv").write_text('id\ttext\n1\t"one\nand more"\n2\ttwo\n')
    assert "--no-quoting" not in count(tmp_path / "quoted.tsv").output


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_name_that_is_not_utf8(count, tmp_path):
    (tmp_path / "corpus").mkdir()
    (tmp_path / "corpus" / os.fsdecode(b"caf\xe9.txt")).write_text("the\n")
    run = count(tmp_path / "corpus")
    assert (run.status, len(run.output.splitlines()), "rename" in run.output) == (2, 1, True)


@pytest.mark.parametrize("depth", [300, 1010, 5000])
def test_a_config_that_is_nested_too_deep(depth, cli, tiny):
    tiny.with_name("tokenizer_config.json").write_text(f'{{"a": {"[" * depth}{"]" * depth}}}')
    run = cli("check", tiny)
    assert (run.status, len(run.output.splitlines())) == (2, 1), run.output


@pytest.mark.parametrize("name", ["en.txt", "en.jsonl"])
def test_a_document_that_would_take_too_much_memory(name, count, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "MAX_DOCUMENT_BYTES", 100)
    texts = ["the", "a" * 101]
    lines = texts if name == "en.txt" else [json.dumps({"text": text}) for text in texts]
    (tmp_path / name).write_text("\n".join(lines))
    with pytest.raises(brahmic_verify.InputError, match=r"document 2.*must be split"):
        brahmic_verify.count(tmp_path / name, tiny)
    assert count(tmp_path / name, "--skip-bad-records").documents == 1
