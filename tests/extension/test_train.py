"""`train`, on tiny random models of each kind."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors import deserialize
from safetensors.numpy import load_file, save_file

import brahmic_verify
from brahmic_verify import InputError
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.extension import texts, token_map
from brahmic_verify.extension.training import checkpoints, comparison
from brahmic_verify.extension.training.options import read_training_args
from brahmic_verify.extension.training.text import _parts, read_text
from brahmic_verify.observe import torch_model
from brahmic_verify.tokenizer import load, weights
from tests import samples
from tests.extension.test_whole_result import files_of
from tests.gate.findings import diagnosed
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


def read(corpus, path, most=1000):
    text = read_text([str(corpus)], ReadOptions(), path, slot_bytes=256, most=most)
    return text, [line for n in range(text.passages.count) for line in text.passages[n]]


def test_no_line_is_on_both_sides_nor_chose_a_token(corpus, tmp_path):
    text, training = read(corpus, tmp_path / "passages")
    assert set(text.held_out["und"]) == set(filter(texts.is_held_out, LINES))
    rest = [line for line in LINES if not texts.is_held_out(line)]
    assert sorted("".join(training)) == sorted("".join(rest))


def test_a_large_corpus_is_sampled_from_end_to_end_in_bounded_room(tmp_path):
    corpus = tmp_path / "text.txt"
    corpus.write_text("".join(f"{number}\n" for number in range(50_000)))
    _, training = read(corpus, tmp_path / "passages", most=20)
    assert (tmp_path / "passages").stat().st_size == 20 * 256
    assert min(map(int, training)) < 15_000
    assert max(map(int, training)) > 35_000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replay_share": 0.5}, "needs --replay"),
        ({"checkpoint_every": 5}, "add --checkpoints"),
        ({"training_args": {"max_steps": 5}}, "use --steps"),
        ({"training_args": {"push_to_hub": True}}, "does not support"),
        ({"learning_rate": float("nan")}, "above 0"),
        ({"lora": 0}, "above 0"),
        ({"seed": -1}, "from 0 to"),
    ],
)
def test_unusable_options_are_refused_first(options, words, corpus, tmp_path):
    with pytest.raises(InputError, match=words):
        brahmic_verify.train(tmp_path, corpus, tmp_path / "out", **options)


@given(st.text("aक ", max_size=40), st.integers(4, 12))
def test_a_long_line_is_cut_into_whole_characters_and_nothing_is_lost(line, most_bytes):
    parts = list(_parts(line, most_bytes))
    assert "".join(part.decode() for part in parts) == line
    assert max(map(len, parts)) <= most_bytes


@pytest.mark.parametrize("name", ["args.toml", "args.json"])
def test_training_arguments_are_read_from_either_format(name, tmp_path):
    (tmp_path / name).write_text("bf16 = true" if name.endswith("toml") else '{"bf16": true}')
    assert read_training_args(tmp_path / name) == {"bf16": True}


def test_only_a_whole_checkpoint_of_the_same_run_is_resumed(tmp_path):
    with checkpoints.claimed(tmp_path, {"--seed": 0}):
        for step in 2, 4, 10, 12:
            (tmp_path / f"checkpoint-{step}").mkdir()
            if step < 12:
                checkpoints.mark_as_whole(tmp_path, step, keep=2)
    assert checkpoints.last_whole(tmp_path).name == "checkpoint-10"
    with pytest.raises(InputError, match="differs in --seed"):
        checkpoints.require_the_same_run(tmp_path, {"--seed": 1})
    with checkpoints.claimed(tmp_path, {"--seed": 0}):
        assert {path.name for path in tmp_path.glob("c*")} == {"checkpoint-4", "checkpoint-10"}
    (tmp_path / "run.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="upgrade"):
        checkpoints.require_the_same_run(tmp_path, {})
    (tmp_path / "run.json").unlink()
    with pytest.raises(InputError, match="holds no checkpoints of `train`"):
        checkpoints.require_usable(tmp_path, {})


@pytest.mark.parametrize(
    ("original", "words"), [(1.0, "is still behind"), (2.0, "is ahead"), (None, "was not measured")]
)
def test_the_verdict_is_against_the_original(original, words):
    rows = {"hi": comparison.HeldOut(original, 3.0, 1.5, None, 2.0)}
    assert words in " ".join(comparison.verdicts(rows, "bits per byte"))


def test_every_new_row_stays_trainable_and_the_gate_notes_the_untrained(base, tmp_path):
    rows = np.random.default_rng(0).normal(size=(load(base).vocab_size, 4)).astype("float32")
    save_file({"model.embed_tokens.weight": rows}, base / "model.safetensors")
    (base / "config.json").write_text(json.dumps({"model_type": "llama", "vocab_size": len(rows)}))
    first = brahmic_verify.extend(base, "hi", tmp_path / "first", add=5)
    token_map.set_untrained_ids(first.folder, first.new_ids[:1])
    second = brahmic_verify.extend(first, "hi", tmp_path / "second", add=3)
    assert token_map.new_rows(second.folder) == first.new_ids + second.new_ids
    (found,) = [f for f in diagnosed(second.folder, "rows-are-usable") if "new-rows" in f.cause]
    assert "4 new rows" in found.what


def command(model, corpus, out, *options):
    given = ["-m", "brahmic_verify", "train", model.folder, "--corpus", corpus, "--out", out]
    return list(map(str, [*given, "--max-length", 16, *options]))


def weights_in(folder):
    return (folder / "model.safetensors").read_bytes()


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_weights(corpus, cli, tmp_path):
    model = extended(tmp_path, "GPT2LMHeadModel")  # It has dropout.
    options = ["--steps", 150, "--lora", 2, "--replay", corpus]
    assert cli(*command(model, corpus, tmp_path / "straight", *options)[2:]).status == 0
    options += ["--checkpoints", tmp_path / "saved", "--checkpoint-every", 7]
    resumable = command(model, corpus, tmp_path / "resumed", *options)
    with subprocess.Popen(
        [sys.executable, *resumable], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert any(line.startswith("step 30 ") for line in process.stderr)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / "resumed").exists()
    assert "differs in --seed" in cli(*resumable[2:], "--seed", 1).output
    assert "resuming from" in cli(*resumable[2:]).output
    assert files_of(tmp_path / "resumed") == files_of(tmp_path / "straight")
    shutil.rmtree(tmp_path / "resumed")
    assert "checkpoint-150" in cli(*resumable[2:]).output
    assert files_of(tmp_path / "resumed") == files_of(tmp_path / "straight")


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    [
        "torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}",
        "accelerate.commands.launch --cpu --num_processes 1",
    ],
)
def test_under_a_launcher_one_process_writes_what_one_alone_would(launcher, corpus, tmp_path):
    model = extended(tmp_path, "LlamaForCausalLM")
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    options = ["--steps", 6, "--batch-size", 2 if "node 2" in launcher else 4]
    options += ["--checkpoints", tmp_path / "saved", "--checkpoint-every", 2]
    start = [sys.executable, "-m", *launcher.format(port=port).split()]
    arguments = command(model, corpus, tmp_path / "launched", *options)
    done = subprocess.run([*start, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote ") == 1
    brahmic_verify.train(model, corpus, tmp_path / "alone", steps=6, max_length=16)
    launched, alone = (load_file(tmp_path / n / "model.safetensors") for n in ("launched", "alone"))
    for name, values in alone.items():
        assert launched[name] == pytest.approx(values, abs=1e-5)


@pytest.mark.slow
def test_an_adapter_is_merged_and_the_table_is_of_the_saved_model(corpus, tmp_path):
    model = extended(tmp_path, "LlamaForCausalLM", "bfloat16")
    fields = {"gradient_accumulation_steps": 2, "bf16": True}
    done = brahmic_verify.train(
        model, corpus, tmp_path / "out", steps=10, lora=4, learning_rate=0.01, training_args=fields
    )
    changed = changed_rows(weights_in(model.folder), weights_in(done.folder))
    assert "model.layers.0.self_attn.q_proj.weight" in changed
    assert changed["lm_head.weight"] <= set(model.new_ids)
    again = brahmic_verify.train(
        done, corpus, tmp_path / "again", steps=1, baseline=tmp_path / "base", replay=corpus
    )
    assert again.loss_before == pytest.approx(done.loss_after, rel=0.01)
    assert again.trained_ids == done.trained_ids
    assert again.held_out["und"].original_tokens_per_word > again.held_out["und"].tokens_per_word
    assert "replayed text" in repr(again)
    assert "ahead of the original" in repr(again)


def saved_as(model, name):
    path = model.folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"architectures": [name]}))
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("architecture", "name", "unit"),
    [
        ("BartForConditionalGeneration", "BartModel", "nats per predicted token"),
        ("LlamaForCausalLM", "FSDPLlamaForCausalLM", "bits per byte"),
        ("MBartForCausalLM", "MBartForCausalLM", "bits per byte"),
    ],
)
def test_the_head_is_found_and_no_answer_is_seen(architecture, name, unit, corpus, tmp_path):
    model = saved_as(extended(tmp_path, architecture), name)
    done = brahmic_verify.train(model, corpus, tmp_path / "trained", steps=10, max_length=16)
    assert done.unit == unit
    assert done.loss_after < done.loss_before


@pytest.mark.slow
def test_a_model_that_looks_ahead_is_refused(corpus, tmp_path):
    model = extended(tmp_path, "XLNetLMHeadModel")
    with pytest.raises(InputError, match="sees the token that it is to predict"):
        brahmic_verify.train(model, corpus, tmp_path / "trained")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options", "words"),
    [("\n", [], "is empty|no text"), (LINES[0], ["--batch-size", 10**7], "lower --batch-size")],
)
def test_a_hopeless_run_is_refused_before_loading(text, options, words, cli, tmp_path):
    (tmp_path / "text.txt").write_text(text, "utf-8")
    model = extended(tmp_path, "LlamaForCausalLM")
    done = cli(*command(model, tmp_path / "text.txt", tmp_path / "out", *options)[2:])
    assert done.status == 2
    assert any(each in done.output for each in words.split("|"))
    assert "loading the model" not in done.output
