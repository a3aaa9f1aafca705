"""Corpora as tools leave them. Each holds three documents of six words in all."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import brahmic_verify
from tests import samples

TEXTS = ["one two three", "four five", "six"]
CHATS = [[{"role": "user", "content": word} for word in text.split()] for text in TEXTS]


@pytest.fixture
def counted(tiny):
    def count(path, **options):
        summary = brahmic_verify.count(path, tiny, engine="reference", **options).summary
        assert (summary["total"]["documents"], summary["total"]["words"]) == (3, 6)
        return summary

    return count


def test_a_saved_data_set_is_read_by_its_metadata(counted, tmp_path):
    from datasets import Dataset, DatasetDict, load_from_disk

    splits = {"train": TEXTS[:2], "test": TEXTS[2:]}
    saved = tmp_path / "saved"
    DatasetDict({k: Dataset.from_dict({"text": v}) for k, v in splits.items()}).save_to_disk(saved)
    load_from_disk(saved).map(lambda row: {"size": len(row["text"])})
    for spec in saved, f"{saved}/*/*.arrow":
        assert ["cache-" in each for each in counted(spec)["omitted"]["skipped"]] == [True, True]
    next(saved.glob("test/data-*")).unlink()
    with pytest.raises(brahmic_verify.InputError, match="absent"):
        counted(saved)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([["hi"], ["hi", "en"], None]),
        pa.array([[{"a": 1}]] * 3),
        pa.array([{"url": "x"}] * 3),
        pa.array([[("k", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
        pa.array([None] * 3),
        pa.array([b"\xff", b"hi", None]),
        pa.array([1.5, 2, None]),
        pa.array([1, 2, 3], pa.duration("s")),
        pa.array([b"0" * 16] * 3, pa.uuid()),
        pa.array(["hi", None, "en"], pa.string_view()),
        pa.array(["hi", None, "en"]).dictionary_encode(),
        pa.RunEndEncodedArray.from_arrays([3], ["hi"]),
    ],
    ids=lambda column: str(column.type),
)
def test_any_type_in_a_label_column(column, counted, tmp_path):
    table = pa.table({"text": TEXTS, "language": column, "source": column})
    with pa.ipc.new_file(str(tmp_path / "a.arrow"), table.schema) as writer:
        writer.write_table(table)
    counted(tmp_path / "a.arrow")


def test_a_null_in_a_string_view(counted, tmp_path):
    pq.write_table(
        pa.table({"text": pa.array([*TEXTS, None], pa.string_view())}), tmp_path / "a.parquet"
    )
    assert counted(tmp_path / "a.parquet", skip_bad_records=True)["omitted"]["bad"] == 1


@pytest.mark.parametrize(
    "above", ["Sentences,,\n\n", "# id, text, note\n# made on Monday\n", '"A title\n']
)
def test_rows_above_a_header_are_named(above, counted, tmp_path):
    rows = "".join(f"{n},{text},\n" for n, text in enumerate(TEXTS))
    (tmp_path / "a.csv").write_text(f"{above}id,text,note\n{rows}")
    assert "line 1, above the header" in counted(tmp_path / "a.csv")["omitted"]["skipped"][0]


@pytest.mark.parametrize(
    "items", [TEXTS, [{"text": t} for t in TEXTS], [{"messages": c} for c in CHATS]]
)
@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_streamed(items, indent, counted, tmp_path, monkeypatch):
    monkeypatch.setattr("brahmic_verify.corpus.json_arrays._PIECE", 5)
    path, text = tmp_path / "a.json.gz", json.dumps(items, indent=indent)
    path.write_bytes(gzip.compress(text.encode("utf-16")))
    counted(path)
    path.write_bytes(gzip.compress(text[:-1].encode()))
    with pytest.raises(brahmic_verify.InputError, match="not one JSON array"):
        counted(path, skip_bad_records=True)


@pytest.mark.parametrize(
    "message",
    [
        lambda word: {"role": "user", "content": word},
        lambda word: {"from": "human", "value": word},
        lambda word: {
            "role": "user",
            "content": [{"type": "image"}, {"type": "text", "text": word}],
        },
    ],
)
@pytest.mark.parametrize("key", ["messages", "conversations"])
def test_a_chat_is_one_document(key, message, counted, tmp_path):
    rows = [{key: list(map(message, text.split()))} for text in TEXTS]
    counted(samples.write_jsonl(tmp_path / "a.jsonl", rows))
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "a.parquet")
    counted(tmp_path / "a.parquet")


def test_the_suites_take_a_text_column(verify, tiny, tmp_path):
    corpus = samples.write_jsonl(tmp_path / "a.jsonl", [{"text": "a", "body": "<|eos|>"}])
    options = [f"--tokenizer-corpus={corpus}", "-k", "no_control_tokens"]
    assert verify(tiny, *options, suite="health").status == 0
    assert verify(tiny, *options, "--tokenizer-text-column=body", suite="health").status == 1
