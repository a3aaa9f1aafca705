"""Every way of saving a corpus gives the same documents, or an error that names the cause."""

import csv
import gzip
import io
import json
import lzma

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify.corpus import Omissions, ReadOptions, lines, plan, shards
from brahmic_verify.errors import InputError
from tests import samples

ROWS = [
    {"text": ' समय़, "so"; it is ', "language": "hin_Deva", "source": "a"},
    {"text": "ଭାଷା\u2028e\u0301", "language": "Odia", "source": "b"},
    {"text": "two\nlines", "language": "ori", "source": "b"},
]
EXPECTED = [
    ("hi", "a", ROWS[0]["text"]),
    ("or", "b", ROWS[1]["text"]),
    ("or", "b", ROWS[2]["text"]),
]
JSONL = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)


def read(*paths, omitted=None, **options):
    chosen = ReadOptions(**options)
    return [
        (*label, text)
        for shard in plan(list(map(str, paths)), chosen)
        for batch in shard.read(chosen, omitted or Omissions())
        for label, texts in batch.by_label()
        for text in texts
    ]


def delimited(delimiter=",", header=("text", "language", "source"), rows=None):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([header, *(rows or map(dict.values, ROWS))])
    return stream.getvalue()


def arrow(write, **options):
    sink = pa.BufferOutputStream()
    write(pa.Table.from_pylist(ROWS), sink, **options)
    return sink.getvalue().to_pybytes()


def write_stream(table, sink):
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)


SAVED = {
    "plain.jsonl": JSONL.encode(),
    "bom.jsonl": JSONL.encode("utf-8-sig"),
    "wide.jsonl": JSONL.encode("utf-16"),
    "crlf with blanks.jsonl": JSONL.replace("\n", "\r\n\r\n").encode(),
    "cr with wide blanks.jsonl": JSONL.replace("\n", "\r\u3000\x85\r").encode(),
    "unended.jsonl": JSONL.rstrip("\n").encode(),
    "upper.JSONL": JSONL.replace('"text"', '"Text"').encode(),
    "a.jsonl.gz": gzip.compress(JSONL.encode()),
    "joined and padded.jsonl.gz": b"".join(
        [*map(gzip.compress, (JSONL.encode()[:15], JSONL.encode()[15:])), bytes(9)]
    ),
    "a.jsonl.xz": lzma.compress(JSONL.encode()),
    "a.jsonl.zst": pa.compress(JSONL.encode(), "zstd", asbytes=True),
    "comma.csv": delimited().encode(),
    "excel.csv": ("sep=;\r\n" + delimited(";", ("TEXT ", "Language", "Source")) + ";;\r\n").encode(
        "utf-8-sig"
    ),
    "wide.tsv": delimited("\t").encode("utf-16"),
    "a.parquet": arrow(pq.write_table, row_group_size=1),
    "a.feather": arrow(pyarrow.feather.write_feather),
    "a.arrow": arrow(write_stream),
}


@pytest.mark.parametrize("name", SAVED)
def test_same_documents(name, tmp_path):
    (tmp_path / name).write_bytes(SAVED[name])
    assert read(tmp_path / name) == EXPECTED


def test_only_the_line_end_is_removed(tmp_path):
    (tmp_path / "mr.txt").write_bytes(b" a \r\n\n\tb")
    omitted = Omissions()
    assert read(tmp_path, omitted=omitted) == [("mr", "mr", " a "), ("mr", "mr", "\tb")]
    assert omitted.blank == 1


@pytest.mark.parametrize(
    ("name", "language"),
    [
        ("ory_Orya.dev", "or"),
        ("ori/part-0.txt", "or"),
        ("train.ta", "ta"),
        ("hin_Latn.txt", "hin_Latn"),
        ("as is.txt", "und"),
    ],
)
def test_language_from_the_name(name, language, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("a")
    assert read(tmp_path / name)[0][0] == language
    assert read(tmp_path / name, language="Tamil")[0][0] == "ta"


def test_a_file_named_twice_counts_once(tmp_path):
    path = samples.write_jsonl(tmp_path / "deep" / "a.jsonl", ROWS)
    (tmp_path / "README.md").write_text("not text to count")
    assert read(tmp_path, path, tmp_path / "**" / "*.jsonl") == EXPECTED


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.jsonl", b'{"text": "a"}\n{"text": \n', "line 2: not one JSON object"),
        ("a.jsonl", b'{"text": "a"}\n{"text": null}\n', "line 2: `text` is not a string"),
        ("a.jsonl", b'{"text": "a"}\n{"body": "a"}\n', "line 2: no column 'text' among 'body'"),
        ("a.jsonl", b'{"text": "a"}\n{"text": "caf\xe9"}\n', "line 2: not valid UTF-8"),
        ("a.jsonl", b'\xef\xbb\xbf{"text": "a"}\n{"text": "\xe9"}', "line 2: not valid UTF-8"),
        ("a.jsonl", b'{"text": "a"}\n\xa0\n', "line 2: not valid UTF-8"),
        ("a.txt", b"a\ncaf\xe9\n", "line 2: not valid UTF-8"),
        ("a.csv", b"text\na\nb,c\n", "line 3: 2 fields"),
        ("a.parquet", None, "row 2: the text is null"),
    ],
)
def test_bad_record_stops_the_run_or_is_counted(name, content, cause, tmp_path):
    path = tmp_path / name
    if content:
        path.write_bytes(content)
    else:
        pq.write_table(pa.table({"text": ["a", None]}), path)
    with pytest.raises(InputError, match=cause):
        read(path)
    omitted = Omissions()
    assert read(path, omitted=omitted, skip_bad=True) == [("und", "a", "a")]
    assert omitted.bad == 1


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.jsonl.gz", SAVED["a.jsonl.gz"][:-12], "truncated"),
        ("a.jsonl.gz", SAVED["a.jsonl.gz"][:-8] + bytes(8), "damaged"),
        ("a.jsonl.gz", SAVED["a.jsonl.gz"][:10] + b"\xff" * 50, "damaged"),
        ("a.jsonl.gz", SAVED["a.jsonl.gz"] + b"more", "damaged"),
        ("a.jsonl.zst", SAVED["a.jsonl.zst"][:-12], "(?i)truncated"),
        ("a.parquet", SAVED["a.parquet"][:-12], "truncated"),
        ("a.parquet", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.txt", "a b".encode("utf-16-le"), "UTF-16"),
        ("a.txt", b"<!doctype html>", "HTML page"),
        ("a.csv", b'text\n"open\nmore\n', "broken quoting"),
        ("a.csv", b"title\na\n", "no column 'text'"),
        ("a.docx", b"a", "cannot tell the format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_even_when_skipping(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name, skip_bad=True)


def test_options_settle_what_is_ambiguous(tmp_path):
    (tmp_path / "a.tsv").write_bytes('body\n"café" he said\n'.encode("cp1252"))
    found = read(tmp_path / "a.tsv", text_column="body", encoding="cp1252", quoting=False)
    assert found == [("und", "a", '"café" he said')]


def test_record_length_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "MAX_RECORD_CHARACTERS", 10)
    (tmp_path / "a.txt").write_text("a\n" + "b" * 20)
    with pytest.raises(InputError, match="line 2: a record over the limit"):
        read(tmp_path / "a.txt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("too_many", [19, 500])
def test_the_limit_on_a_json_line_counts_characters(encoding, too_many, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "MAX_RECORD_CHARACTERS", 31)
    written = "".join(f'{{"text": "{"🙂" * times}"}}\n' for times in (18, too_many))
    (tmp_path / "a.jsonl").write_bytes(written.encode(encoding))
    with pytest.raises(InputError, match="line 2: a record over the limit"):
        read(tmp_path / "a.jsonl")


def test_large_files_split_and_keep_their_line_numbers(tmp_path, monkeypatch):
    rows = samples.records(4)
    text, table = samples.write_jsonl(tmp_path / "a.jsonl", rows), tmp_path / "a.parquet"
    pq.write_table(pa.Table.from_pylist(rows), table, row_group_size=7)
    whole = sorted(read(text))
    monkeypatch.setattr(shards, "SHARD_BYTES", 1000)
    for path in text, table:
        assert len(plan([str(path)], ReadOptions())) > 3
        assert sorted(read(path)) == whole
    text.write_bytes(text.read_bytes() + b"oops\n")
    with pytest.raises(InputError, match=f"line {len(rows) + 1}:"):
        read(text)


TEXTS = st.lists(
    st.text(st.characters(codec="utf-8", exclude_characters="\0")).filter(str.strip), min_size=1
)


@given(
    texts=TEXTS, delimiter=st.sampled_from(",;\t"), encoding=st.sampled_from(["utf-8", "utf-16"])
)
def test_any_text_survives(texts, delimiter, encoding, tmp_path_factory):
    table, jsonl = (tmp_path_factory.getbasetemp() / name for name in ("any.csv", "any.jsonl"))
    table.write_bytes(delimited(delimiter, ("n", "text"), list(enumerate(texts))).encode(encoding))
    samples.write_jsonl(jsonl, [{"text": text} for text in texts])
    assert [row[2] for row in read(table)] == [row[2] for row in read(jsonl)] == texts


@given(content=st.binary(), suffix=st.sampled_from(["txt", "jsonl", "csv", "parquet", "arrow"]))
def test_any_bytes_are_read_or_refused(content, suffix, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"noise.{suffix}"
    path.write_bytes(content)
    try:
        outcome = "".join(text for _, _, text in read(path))
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome
