"""What `extend` and `transplant` do with wrong text, half a download, or half a result."""

import os
from pathlib import Path

import pytest

from brahmic_verify import InputError
from brahmic_verify.assets import hub_models
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.extension import destination, hub_base, sentencepiece_model, texts
from brahmic_verify.surgery.profile import Profile, is_held_out
from brahmic_verify.text.languages import ALSO_SCHEDULED
from brahmic_verify.tokenizer.sentencepiece_format import ModelProto, SentencePieceTokenizer
from tests import samples

HINDI = [f"{samples.SENTENCES['hi']} {number}" for number in range(60)]


def read(tmp_path, rows, language="hi"):
    corpus = samples.write_jsonl(tmp_path / "text.jsonl", rows)
    return texts.read_texts([language], [str(corpus)], ReadOptions(), Profile("", 2, {}, {}))


@pytest.mark.parametrize(("text", "script"), [("இது தமிழ் மொழி", "Tamil"), ("a dry day", "Latin")])
def test_text_without_a_label_must_be_in_the_languages_script(text, script, tmp_path):
    with pytest.raises(InputError, match=f"is in {script} script, and Hindi"):
        read(tmp_path, [{"text": f"{text} {number}"} for number in range(9)])


def test_a_label_outranks_the_usual_script(tmp_path):
    assert read(tmp_path, [{"text": line, "language": "sd"} for line in HINDI], "sd").counts["sd"]


def test_a_corpus_that_is_all_held_out_says_so(tmp_path):
    line = next(filter(is_held_out, HINDI))
    with pytest.raises(InputError, match="only 1 line for Hindi, and that much is held out"):
        read(tmp_path, [{"text": line, "language": "hi"}])


def test_rows_with_another_label_are_not_dropped_in_silence(tmp_path):
    rows = [{"text": line, "language": label} for line in HINDI for label in ("hi", "hi.")]
    assert "'hi.' (60 lines)" in read(tmp_path, rows).warnings[0]


def test_each_scheduled_language_with_text_needs_no_corpus():
    codes = {*ALSO_SCHEDULED, "brx", "doi"} - {"mai"}
    assert texts.embedded_profile(codes).languages.keys() >= codes


@pytest.mark.parametrize("is_listed", [False, True])
def test_a_cached_tokenizer_does_not_pass_for_the_model(is_listed, base, monkeypatch):
    (base / "config.json").write_text('{"vocab_size": 300}')

    def only_from_the_cache(spec, download, choose):
        if is_listed:
            choose(["config.json", "model.safetensors"], base)
        return base

    monkeypatch.setattr(hub_models, "snapshot", only_from_the_cache)
    with pytest.raises(InputError, match="the download of hf:org/name failed"):
        hub_base.download("hf:org/name")


def test_the_next_run_replaces_half_a_result(tmp_path, monkeypatch):
    (out := tmp_path / "out").mkdir()
    rename = Path.rename

    def write(content):
        with destination.new_folder(out, None) as stage:
            for name in "one", "two":
                (stage / name).write_text(content)

    def rename_and_die(self, target):
        rename(self, target)
        os._exit(9)

    if not os.fork():
        monkeypatch.setattr(Path, "rename", rename_and_die)
        write("old")
    os.wait()
    assert len(list(out.glob("[!.]*"))) == 1
    write("new")
    assert {path.name: path.read_text() for path in out.iterdir()} == {"one": "new", "two": "new"}


def test_the_file_for_xlm_r_has_each_piece_one_place_earlier():
    proto, kinds = ModelProto(), ModelProto.SentencePiece
    for text in "<s>", "<pad>", "</s>":
        proto.pieces.add(piece=text, type=kinds.CONTROL)
    proto.pieces.add(piece="<unk>", type=kinds.UNKNOWN)
    proto.pieces.add(piece="▁a", score=-1)
    content = sentencepiece_model.in_the_order_of_fairseq(proto.SerializeToString())
    assert SentencePieceTokenizer(Path("x.model"), "", content).encode("a") == [3]
