"""`train`, on tiny random models of each kind."""

import json
import signal
import subprocess
import sys

import pytest
from safetensors import deserialize

import brahmic_verify
from brahmic_verify import InputError
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.extension import texts
from brahmic_verify.extension.training.lines import read_lines
from brahmic_verify.observe import torch_model
from brahmic_verify.tokenizer import weights
from tests import samples
from tests.extension.test_whole_result import files_of
from tests.tiny_models import save_model

pytestmark = pytest.mark.usefixtures("quick")
WORDS = samples.SENTENCES["hi"].split()
LINES = [" ".join(WORDS[n % 7 :]) + f" {n}" for n in range(100)]


@pytest.fixture
def corpus(tmp_path):
    return samples.write_jsonl(tmp_path / "text.jsonl", [{"text": line} for line in LINES])


def extended(tmp_path, architecture, dtype="float32", **settings):
    special = ("<|bos|>", "<|eos|>", "<mask>", *(f"<extra_id_{n}>" for n in range(9)))
    config = samples.CONFIG | {"mask_token": "<mask>"}
    base = samples.save(tmp_path / "base", samples.document(special=special), config).parent
    roles = {"bos_token_id": 261, "eos_token_id": 262, "pad_token_id": 262}
    save_model(base, architecture, dtype, **roles, **settings)
    return brahmic_verify.extend(base, "hi", tmp_path / "extended", add=40)


def changed_rows(before, after):
    """Return the rows that differ in each tensor that differs."""
    old, new = (dict(deserialize(content)) for content in (before, after))
    changed = {}
    for name, tensor in old.items():
        assert (new[name]["dtype"], new[name]["shape"]) == (tensor["dtype"], tensor["shape"])
        size = len(tensor["data"]) // tensor["shape"][0]
        spans = [slice(at, at + size) for at in range(0, len(tensor["data"]), size)]
        rows = {
            n for n, span in enumerate(spans) if tensor["data"][span] != new[name]["data"][span]
        }
        if rows:
            changed[name] = rows
    return changed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("architecture", "dtype", "tables", "unit"),
    [
        ("LlamaForCausalLM", "float16", 2, "bits per byte"),
        ("GPT2LMHeadModel", "bfloat16", 1, "bits per byte"),
        ("BertForPreTraining", "float32", 2, "nats per predicted token"),
        ("T5ForConditionalGeneration", "float32", 1, "nats per predicted token"),
    ],
)
def test_only_the_new_rows_change(architecture, dtype, tables, unit, corpus, tmp_path):
    model = extended(tmp_path, architecture, dtype)
    done = brahmic_verify.train(model, corpus, tmp_path / "trained", steps=30)
    assert (done.loss_after < done.loss_before, done.unit) == (True, unit)
    before, after = files_of(model.folder), files_of(done.folder)
    changed = changed_rows(before.pop("model.safetensors"), after.pop("model.safetensors"))
    assert (len(changed), all(map(weights.is_by_token, changed))) == (tables, True)
    for rows in changed.values():
        assert set(done.trained_ids) <= rows <= set(model.new_ids)
    assert json.loads(after.pop("new_tokens.json"))["untrained_ids"] == done.untrained_ids
    assert sorted(done.trained_ids + done.untrained_ids) == model.new_ids
    assert after.items() < before.items()


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["BertModel", "LlamaForSequenceClassification"])
def test_a_model_without_a_head_is_refused(architecture, corpus, tmp_path):
    with pytest.raises(InputError, match="no head that predicts tokens"):
        brahmic_verify.train(extended(tmp_path, architecture), corpus, tmp_path / "trained")
    assert not (tmp_path / "trained").exists()


@pytest.mark.slow
def test_rows_that_are_not_finite_are_never_saved(corpus, tmp_path):
    from safetensors.numpy import load_file, save_file

    path = extended(tmp_path, "LlamaForCausalLM").folder / "model.safetensors"
    tensors = load_file(path)
    tensors["model.norm.weight"][0] = float("inf")
    save_file(tensors, path, {"format": "pt"})
    with pytest.raises(InputError, match="not finite"):
        brahmic_verify.train(path.parent, corpus, tmp_path / "trained")
    assert not (tmp_path / "trained").exists()


@pytest.mark.slow
def test_an_older_file_serves_and_an_interrupt_leaves_nothing(corpus, tmp_path):
    path = extended(tmp_path, "LlamaForCausalLM").folder / "new_tokens.json"
    stored = json.loads(path.read_bytes())
    del stored["untrained_ids"], stored["gguf_pre_tokenizer"]
    path.write_text(json.dumps(stored))
    before = set(tmp_path.iterdir())
    command = [sys.executable, "-m", "brahmic_verify", "train", path.parent, "--corpus", corpus]
    command += ["--steps", "100000", "--out", tmp_path / "trained"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("training 40 rows") for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130
    assert set(tmp_path.iterdir()) == before


def test_what_is_missing_is_named(base, corpus, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(torch_model, "is_installed", lambda: False)
    command = ["train", base, "--corpus", corpus, "--out", tmp_path / "out"]
    assert "a folder that `extend` wrote" in cli(*command).output
    (base / "new_tokens.json").write_text('{"format": 1, "ids": [5]}')
    done = cli(*command)
    assert (done.status, "extra `torch`" in done.output) == (2, True)


def test_no_line_is_on_both_sides_nor_chose_a_token(corpus):
    lines = read_lines([str(corpus)] * 2, ReadOptions(), 10**6)
    assert sorted(lines.training + lines.held_out) == sorted(LINES)
    assert set(lines.held_out) == set(filter(texts.is_held_out, LINES))
    assert sum(map(len, read_lines([str(corpus)], ReadOptions(), 1000).training)) <= 1000
