"""The public functions."""

import pytest

import brahmic_verify
from tests import samples


def test_importing_loads_no_library(shell):
    code = (
        "import sys, brahmic_verify; print(sorted({'numpy', 'pytest', 'regex'} & set(sys.modules)))"
    )
    assert shell("python", "-c", code).output == "[]\n"


def test_results_are_plain_and_nothing_is_printed(tiny, tmp_path, capfd):
    tokenizer = brahmic_verify.load(tiny)
    assert tokenizer.pieces("the x") == [b"the", b" ", b"x"]
    assert tokenizer.decode(tokenizer.encode("the कि")) == "the कि"
    counts = brahmic_verify.count(
        samples.write_jsonl(tmp_path / "en.jsonl", [{"text": "the"}]), tokenizer
    )
    assert counts.tokens == {str(tiny): 1}
    comparison = brahmic_verify.compare([tokenizer], languages="en")
    for result in tokenizer, counts, comparison:
        assert "<table>" in result._repr_html_()
    assert capfd.readouterr() == ("", "")


def test_check_reports_a_fault_and_ignores_the_callers_config(tmp_path, monkeypatch, capfd):
    doc = samples.document()
    doc["model"]["dropout"] = 0.1
    samples.save(tmp_path / "mine", doc)
    (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = -k nothing")
    (tmp_path / "conftest.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    report = brahmic_verify.check("mine", languages="en")
    assert not report.passed
    assert [fault.check for fault in report.faults] == ["health/no-saved-dropout"]
    assert "1 fault." in report._repr_html_()
    assert capfd.readouterr() == ("", "")
    assert not (tmp_path / "reports").exists()


@pytest.mark.parametrize("given", ["absent/file.json", "", 7])
@pytest.mark.parametrize("name", ["load", "check", "compare", "build"])
def test_one_error_type(name, given):
    with pytest.raises(brahmic_verify.InputError, match=r"absent|names nothing"):
        getattr(brahmic_verify, name)(given)


def test_a_librarys_object_is_a_tokenizer(tiny):
    import tiktoken
    import tokenizers
    import transformers

    ranks = {
        token: n for n, token in enumerate([*samples.BYTES, b"ab", b"abc", b" a", b"th", b"the"])
    }
    objects = [
        tokenizers.Tokenizer.from_file(str(tiny)),
        transformers.AutoTokenizer.from_pretrained(tiny.parent),
        tiktoken.Encoding("own", pat_str=r"\w+|\W", mergeable_ranks=ranks, special_tokens={}),
    ]
    assert [brahmic_verify.load(each).encode("the") for each in objects] == [[260]] * 3
    assert "own" in repr(brahmic_verify.compare(*objects, languages="en"))


def test_a_name_like_the_hubs_gets_a_hint():
    with pytest.raises(brahmic_verify.InputError, match=r"write hf:org/model-1\.5b"):
        brahmic_verify.load("org/model-1.5b")


@pytest.mark.slow
def test_the_summary_is_a_card(tiny, tmp_path):
    brahmic_verify.check(tiny, languages="en hi", out=tmp_path)
    card = (tmp_path / "summary.md").read_text("utf-8")
    for words in (
        "| Size | 263 tokens |",
        "| SHA-256 |",
        "| Traits |",
        " | 262 | eos |",
        "| Hindi | 1",
    ):
        assert words in card
