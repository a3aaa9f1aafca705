"""A corpus as `datasets` and `pandas` hold it."""

import datasets
import pandas as pd
import pytest

import brahmic_verify
from brahmic_verify import InputError
from tests import samples

ROWS = samples.records(2)
OBJECTS = {
    "Dataset": lambda: datasets.Dataset.from_list(ROWS).with_format("numpy"),
    "a selection": lambda: datasets.Dataset.from_list(ROWS * 2).select(range(len(ROWS))),
    "a stream": lambda: datasets.Dataset.from_list(ROWS).to_iterable_dataset().map(dict),
    "DatasetDict": lambda: datasets.DatasetDict(train=datasets.Dataset.from_list(ROWS)),
    "DataFrame": lambda: pd.DataFrame(ROWS).assign(unused=object()),
    "Series": lambda: pd.DataFrame(ROWS)["text"].rename("body"),
    "several": lambda: [pd.DataFrame(ROWS[:3]), pd.DataFrame(ROWS[3:])],
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_counts_as_its_file_does(name, tiny, tmp_path):
    expected = brahmic_verify.count(samples.write_jsonl(tmp_path / "rows.jsonl", ROWS), tiny)
    assert brahmic_verify.count(OBJECTS[name](), tiny).tokens == expected.tokens


def test_the_other_functions_take_one(tiny, tmp_path):
    frame = pd.DataFrame(ROWS).rename(columns={"text": "body"})
    compared = brahmic_verify.compare(tiny, corpus=frame, text_column="body")
    assert "hi" in str(compared.rows)
    leaking = pd.Series(["a <|eos|> b"])
    report = brahmic_verify.check(tiny, corpus=leaking, languages="en")
    assert [fault.check for fault in report.faults] == ["health/no-control-tokens-in-the-text"]
    options = {"add": 5, "corpus": frame, "text_column": "body"}
    assert len(brahmic_verify.extend(tiny, "hi", tmp_path / "out", **options).new_ids) == 5


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (pd.DataFrame({"body": ["a"]}), "`text_column` chooses"),
        (pd.Series(["a", 1]), "several types"),
        (pd.Series(["a", None]), "null"),
        (pd.DataFrame({"text": []}), "no rows"),
    ],
)
def test_an_unusable_object(given, words, tiny):
    with pytest.raises(InputError, match=words):
        brahmic_verify.count(given, tiny)
