"""The other tokenizer files of a folder must say what tokenizer.json says."""

import gzip
import json

from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed
from tests.trips import trips

CHECK = "tokenizer-files-agree"


def write_tables(folder, vocab, merges):
    (folder / "vocab.json").write_text(json.dumps(vocab))
    lines = ["#version: 0.2", *map(" ".join, merges)]
    (folder / "merges.txt").write_text("\n".join(lines), "utf-8")


@trips(CHECK)
def test_a_stale_vocabulary_is_found(tiny):
    model = samples.document()["model"]
    write_tables(tiny.parent, model["vocab"], model["merges"])
    assert diagnosed(tiny, CHECK) == []
    write_tables(tiny.parent, model["vocab"] | {"a": 98, "b": 97}, model["merges"])
    assert_diagnoses(tiny, CHECK, FAILS, "ID 97 is 'a' in tokenizer.json and 'b' in vocab.json")


def test_stale_merges_are_found(tiny):
    model = samples.document()["model"]
    write_tables(tiny.parent, model["vocab"], model["merges"][:-1])
    assert_diagnoses(tiny, CHECK, FAILS, "their merges differ")


def test_another_pattern_is_found(tiny):
    doc, packed = samples.document(), tiny.with_name("tokenizer.json.gz")
    packed.write_bytes(gzip.compress(json.dumps(doc).encode()))
    assert diagnosed(tiny, CHECK) == []
    samples.set_pattern(doc, r"\S|\s")
    packed.write_bytes(gzip.compress(json.dumps(doc).encode()))
    assert_diagnoses(tiny, CHECK, FAILS, "tokenizer.json.gz disagrees")


def test_a_file_that_cannot_be_read_is_a_note(tiny):
    tiny.with_name("tokenizer.model").write_bytes(b"\xff\x00")
    assert_diagnoses(tiny, CHECK, NOTES, "tokenizer.model cannot be read")
