"""`extend`, on small bases of each family."""

import json
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import mistral_common
import numpy as np
import pytest
from safetensors.numpy import load_file

import brahmic_verify
from brahmic_verify import InputError
from brahmic_verify.extension import extend as operation
from brahmic_verify.gate import run
from brahmic_verify.tokenizer import load
from tests import samples
from tests.extension.test_transplant import EMBEDDING, SIZE, save_weights
from tests.gate.findings import rows
from tests.runs.test_outcome import KILLS_ITSELF

HINDI = samples.SENTENCES["hi"]
OTHERS = [t.replace("।", "") for c, t in samples.SENTENCES.items() if c not in ("hi", "mr")]

pytestmark = pytest.mark.usefixtures("quick")


def test_added_tokens_change_nothing_else(base, tmp_path):
    before = save_weights(base)
    (base / "merges.txt").write_text("q a")
    done = brahmic_verify.extend(base, "hi", tmp_path / "out", add=60)
    old, new = load(base), load(done.folder)
    assert done.new_ids == list(range(SIZE, SIZE + 60))
    assert done.new_ids == json.loads((done.folder / "new_tokens.json").read_bytes())["ids"]
    assert old.backend.get_vocab().items() <= new.backend.get_vocab().items()
    assert old.encode_batch(OTHERS) == new.encode_batch(OTHERS)
    assert new.config == old.config
    assert (len(new.pre_tokenize("किसान")), new.decode(new.encode(HINDI))) == (1, HINDI)
    surfaces = {id_: surface for surface, id_ in new.vocab.items()}
    for id_ in done.new_ids:
        assert [token.id for token in new.backend.model.tokenize(surfaces[id_])] == [id_]
    rows = load_file(done.folder / "model.safetensors")[EMBEDDING]
    assert rows[:SIZE].tobytes() == before[EMBEDDING].tobytes()
    np.testing.assert_allclose(
        rows[-1], before[EMBEDDING][list(new.tokens[SIZE + 59])].mean(0), 1e-4
    )
    assert done.added_parameters == 60 * 9
    assert done.tokens_per_word["hi"].percent < -40
    assert done.tokens_per_word["en"].percent == 0
    assert "gguf-new-metadata --pre-tokenizer k2-horizon" in repr(done)
    assert not (done.folder / "merges.txt").exists()


def test_swapping_keeps_the_size_and_says_who_pays(base, tmp_path):
    done = brahmic_verify.extend(base, "or", tmp_path / "out", swap=30)
    old, new = load(base), load(done.folder)
    changed = [id_ for id_, token in old.all_tokens.items() if new.all_tokens[id_] != token]
    assert (new.vocab_size, changed) == (SIZE, done.new_ids)
    assert {"qa", "qb"} <= new.vocab.keys()
    assert (done.removed_by_script, done.tokens_per_word["nl"].percent > 0) == ({"Latin": 30}, True)


def test_a_latin_language_leaves_english_words_alone(base, tmp_path):
    corpus = tmp_path / "nl.txt"
    corpus.write_text("".join(f"thee {n} theorie zeven theater\n" for n in range(100)))
    done = brahmic_verify.extend(base, "nl", tmp_path / "out", add=8, corpus=corpus)
    assert load(done.folder).encode(" the") == load(base).encode(" the")
    assert (done.tokens_per_word["nl"].percent < 0, "held-out" in repr(done)) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "config"),
    [("tokenizer.model.v1", "{}"), ("tokenizer.model", '{"model_type": "llama"}')],
)
def test_a_sentencepiece_model_gains_characters_and_merges(name, config, tmp_path):
    (base := tmp_path / "base").mkdir()
    (base / "config.json").write_text(config)
    shutil.copy(Path(*mistral_common.__path__, "data", "tokenizer.model.v1"), base / name)
    done = brahmic_verify.extend(base, "or", tmp_path / "out", add=70)
    old, new, odia = load(base), load(done.folder), samples.SENTENCES["or"]
    assert new.encode(samples.SENTENCES["en"]) == old.encode(samples.SENTENCES["en"])
    assert (new.decode(new.encode(odia)), 3 * len(new.encode(odia)) < len(old.encode(odia))) == (
        odia,
        True,
    )
    assert (new.config["bos_token"], new.config["eos_token"]) == ("<s>", "</s>")
    assert done.tokens_per_word["or"].percent < 0


def test_a_conversion_that_loses_tokens_is_refused(tmp_path, monkeypatch):
    converted = {"model": {"vocab": {"<s>": 0}}}
    monkeypatch.setattr("brahmic_verify.runs.staging.ask_once", lambda *_: converted)
    base = Path(*mistral_common.__path__, "data", "tokenizer.model.v1")
    with pytest.raises(InputError, match="cannot convert"):
        brahmic_verify.extend(base, "or", tmp_path / "out", add=5)


def test_a_gain_that_cannot_be_counted_is_said(base, tmp_path, monkeypatch):
    monkeypatch.setattr(operation.word_counts, "path_of", lambda *_: tmp_path / "absent")
    done = brahmic_verify.extend(base, "hi", tmp_path / "out", add=5)
    assert "tokens per word were not counted for hi; give a corpus" in done.warnings


def test_the_weights_can_follow_later(base, cli, tmp_path):
    brahmic_verify.extend(base, "hi", tmp_path / "tokenizer", add=5)
    save_weights(base, 320)
    done = cli("transplant", base, "--tokenizer", tmp_path / "tokenizer", "--out", tmp_path / "out")
    assert (done.status, "320 rows" in done.output) == (0, True)


def whisper(base):
    (base / "config.json").write_text('{"model_type": "whisper"}')


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (str, {"languages": "sw"}, "Swahili needs text of your own"),
        (str, {"add": 10**5}, "yields only"),
        (str, {"add": None}, "how many"),
        (str, {"add": None, "swap": 60}, "can be spared"),
        (
            lambda base: samples.save(base, samples.trained("Metaspace").to_str()),
            {},
            "no tokens for",
        ),
        (whisper, {}, "time stamp"),
        (lambda base: (base / "pytorch_model.bin").write_text("x"), {}, "pickle"),
        (lambda base: (base / "model-1-of-2.safetensors").write_text("x"), {}, "model-2-of-2"),
    ],
)
def test_a_refusal_leaves_nothing(change, options, words, base, tmp_path):
    change(base)
    with pytest.raises(InputError, match=words):
        brahmic_verify.extend(base, **{"languages": "hi", "add": 5} | options, out=tmp_path / "a/b")
    assert [path.name for path in tmp_path.iterdir()] == ["base"]


def test_only_a_new_fault_stops_it(base, tmp_path, monkeypatch):
    (base / "config.json").write_text('{"bos_token_id": 97}')
    assert brahmic_verify.extend(base, "hi", tmp_path / "inherited", add=5).new_ids
    with_tokens = operation.document.with_tokens
    monkeypatch.setattr(
        operation.document, "with_tokens", lambda *a: with_tokens(*a) | {"decoder": None}
    )
    with pytest.raises(InputError, match="new fault: text is lost in the decoder"):
        brahmic_verify.extend(base, "hi", tmp_path / "out", add=5)
    assert not (tmp_path / "out").exists()


def test_out_may_be_a_link_to_an_empty_folder(base, tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "out").symlink_to("disk")
    brahmic_verify.extend(base, "hi", tmp_path / "out", add=5)
    names = {path.name for path in (tmp_path / "disk").iterdir()}
    assert names == {"tokenizer.json", "tokenizer_config.json", "new_tokens.json"}


@pytest.mark.slow
def test_a_cancelled_run_leaves_nothing(base, tmp_path):
    command = [sys.executable, "-m", "brahmic_verify", "extend", base, "--languages", "hi"]
    command += ["--add", "500", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("checking") for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130
    assert [path.name for path in tmp_path.iterdir()] == ["base"]


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGHUP], ids=lambda each: each.name)
def test_the_next_run_removes_what_a_killed_one_left(how, base, tmp_path):
    command = [sys.executable, "-m", "brahmic_verify", "extend", base, "--languages", "hi"]
    command += ["--add", "500", "--out", tmp_path / "out"]
    # Under nohup, the child would inherit that SIGHUP is ignored.
    hears_a_hangup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": hears_a_hangup}
    with subprocess.Popen(command, **options) as process:
        assert any(line.startswith("checking") for line in process.stderr)
        process.send_signal(how)
    brahmic_verify.extend(base, "hi", tmp_path / "again", add=5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["again", "base"]


@pytest.mark.own_children
def test_nothing_is_written_that_the_gate_did_not_finish(base, tmp_path, monkeypatch, cli):
    monkeypatch.setattr(run, "CHECKS", rows("loads", "auto-tokenizer-agrees"))
    (tmp_path / "sitecustomize.py").write_text(KILLS_ITSELF)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = cli("extend", base, "--languages", "hi", "--add", 5, "--out", tmp_path / "out")
    assert (done.status, "SIGKILL" in done.output) == (3, True)
    with pytest.raises(brahmic_verify.IncompleteError):
        brahmic_verify.extend(base, "hi", tmp_path / "out", add=5)
    assert not list(tmp_path.glob("*out")) + list(tmp_path.glob(".*"))
