"""`compare`, `show`, and the rule that losing text never wins."""

import csv
import io
import json

import pytest

import brahmic_verify
from brahmic_verify.measure.tally import count
from brahmic_verify.runs import tokenizer_metrics
from brahmic_verify.tokenizer import load
from tests import samples

TAMIL = samples.SENTENCES["ta"]


@pytest.fixture(params=["unknown", "dropped"])
def lossy(request, tmp_path):
    """It needs few tokens for Tamil, since it cannot spell it."""
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": r"\p{Tamil}"}, "content": ""}
    if request.param == "unknown":
        doc["normalizer"], doc["model"]["unk_token"], doc["model"]["fuse_unk"] = (
            None,
            "<|bos|>",
            True,
        )
        for surface in "à", "®", "¯":
            samples.rename(doc, surface, surface * 2)
    return samples.save(tmp_path / "lossy", doc).parent


@pytest.fixture
def corpus(tmp_path):
    rows = [{"text": TAMIL, "language": "ta"}, {"text": "the abc", "language": "en"}]
    return samples.write_jsonl(tmp_path / "corpus.jsonl", rows * 3)


@pytest.mark.parametrize("on_corpus", [False, True])
def test_lost_text_takes_no_rank(on_corpus, lossy, tiny, corpus):
    result = brahmic_verify.compare(lossy, tiny, languages=["ta"], corpus=[corpus] * on_corpus)
    cheat, honest = (r for r in result.rows if (r["table"], r["row"]) == ("fertility", "Tamil"))
    assert cheat["value"] < honest["value"]
    assert (cheat["loses_text"], cheat["best"], honest["best"]) == (True, False, True)
    assert "†" in str(result)


def test_parity_takes_no_rank_if_english_is_lost(tiny, tmp_path):
    doc = samples.document()
    doc["normalizer"] = {"type": "Replace", "pattern": {"Regex": "[a-m]"}, "content": ""}
    rows = brahmic_verify.compare(samples.save(tmp_path, doc), tiny, languages=["en", "ta"]).rows
    in_tamil = [row for row in rows if row["row"] == "Tamil"]
    assert [row["loses_text"] for row in in_tamil if row["table"] == "fertility"] == [False, False]
    assert [row["loses_text"] for row in in_tamil if row["table"] == "parity"] == [True, False]


def test_no_mean_is_taken_over_only_some_of_the_languages(tiny, monkeypatch):
    by_language = tokenizer_metrics.by_language

    def without_tamil_in_the_other(model, *arguments, **options):
        found = by_language(model, *arguments, **options)
        if model.path == other:
            found.languages["ta"]["fertility"] = None
        return found

    monkeypatch.setattr(tokenizer_metrics, "by_language", without_tamil_in_the_other)
    other = samples.save(tiny.parent.with_name("other"), samples.document([]))
    rows = brahmic_verify.compare(tiny, other, languages=["en", "ta"]).rows
    means = [row["value"] for row in rows if row["row"] == "fertility"]
    assert means[0] > 1
    assert means[1:] in ([], [None])


def test_lost_text_takes_no_saving(cli, lossy, tiny, corpus, tmp_path):
    for _ in "counted", "from checkpoints":
        run = cli("count", corpus, "--tokenizer", lossy, tiny, "--out", tmp_path / "out.csv")
        rows = csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text("utf-8")))
        english, tamil = (row for row in rows if row["tokenizer"] == str(lossy))
        assert (tamil["loses_text"], tamil["saving_percent"]) == ("True", "")
        assert (english["loses_text"], english["saving_percent"]) == ("False", "0.0")
        assert "†" in run.output
    assert brahmic_verify.count(corpus, [tiny, lossy]).summary["total"]["savings"] == {}


def test_a_corpus_is_counted_whole(tiny, corpus, monkeypatch):
    monkeypatch.setattr("brahmic_verify.comparison.texts._SAMPLE_CHARACTERS", 1)
    rows = [{"text": text, "language": "en"} for text in samples.SENTENCES.values()]
    found = brahmic_verify.compare(tiny, corpus=samples.write_jsonl(corpus, rows)).to_dict()
    english = found["tokenizers"]["tiny"]["languages"]["en"]
    tally = count(load(tiny), list(samples.SENTENCES.values()))
    assert english["fertility"] == tally.tokens_per_word
    assert english["characters per token"] == tally.characters / tally.tokens


def test_every_format_keeps_a_hostile_name_as_text(cli, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    other = samples.save(tmp_path / "=<b>_x|&", samples.trained("WordPiece").to_str())
    outs = {suffix: tmp_path / f"out.{suffix}" for suffix in ("html", "json", "csv", "md", "tex")}
    run = cli(
        "compare", tiny, other, "--languages", "en", *(f"--out={out}" for out in outs.values())
    )
    assert run.status == 0
    assert max(len(line) for line in run.output.splitlines() if "wrote" not in line) <= 60
    written = {suffix: out.read_text("utf-8") for suffix, out in outs.items()}
    assert "=<b>" not in written["html"]
    assert "://" not in written["html"]
    assert list(json.loads(written["json"])["tokenizers"]) == ["tiny", "=<b>_x|&"]
    assert ",'=<b>" in written["csv"]
    assert r"=\<b\>\_x\|\&" in written["md"]
    assert r"\_x\textbar{}\&" in written["tex"]


def test_a_tokenizer_that_spans_words_needs_real_text(tmp_path):
    doc = samples.document()
    samples.add_token(doc, "of the")
    result = brahmic_verify.compare(samples.save(tmp_path, doc), languages="en")
    assert "fertility" not in {row["table"] for row in result.rows}
    assert "fetch flores200" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--out", "a.pdf"], "end its name in"),
        (["--languages", "xx"], "no text in 'xx'"),
        (["nil", "--languages", "en"], "nil"),
    ],
)
def test_bad_input(arguments, words, cli, tiny):
    run = cli("compare", tiny, *arguments)
    assert (run.status, words in run.output) == (2, True)


def test_show_is_clear_without_colour(cli, tmp_path, monkeypatch):
    path = samples.save(tmp_path / "small", samples.document([b"\xe0\xa4", "ि", " a"]))
    assert cli("show", "कि a\x1b", "--tokenizer", path).output.splitlines() == [
        "small: 5 tokens",
        r"│<E0><A4>│<95>│◌ि│␣a│\x1b│",
    ]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"<b> a\r\n")))
    run = cli("show", "--tokenizer", path, "--ids", "--out", tmp_path / "page.html")
    assert run.output.endswith("│> 62│␣a 258│\n")
    assert "&lt;b&gt; a" in (tmp_path / "page.html").read_text("utf-8")
