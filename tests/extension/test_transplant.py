"""Moving a model's rows to a built vocabulary."""

import json
import struct

import numpy as np
import pytest
from safetensors import deserialize
from safetensors.numpy import load_file, save_file

from brahmic_verify.extension import tensors, token_map
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import faults, rows

RECIPE = """format = 1
base = "model"
profiles = ["profile.json"]
scripts = ["Oriya"]
slots = 24
vocab_size = {size}
"""
EMBEDDING, HEAD, BIAS = "model.embed_tokens.weight", "lm_head.weight", "lm_head.bias"
WORDS = [a + b for a in "qxz" for b in "abcdefghijklmnop"]
SIZE = 256 + len(WORDS) + 2
BOS, EOS = SIZE - 2, SIZE - 1


@pytest.fixture
def model(tmp_path):
    samples.save(tmp_path / "model", samples.document(WORDS), samples.CONFIG)
    return tmp_path / "model"


def save_weights(model, rows=SIZE, dtype=np.float32, **settings):
    draw = np.random.default_rng(0).normal
    weights = {name: draw(size=(rows, 4)).astype(dtype) for name in (EMBEDDING, HEAD)}
    weights |= {BIAS: draw(size=rows).astype(dtype), "norm.weight": np.ones(4, dtype)}
    save_file(weights, model / "model.safetensors")
    config = {"vocab_size": rows, "bos_token_id": BOS, "eos_token_id": EOS, **settings}
    (model / "config.json").write_text(json.dumps(config))
    return weights


@pytest.fixture
def move(cli, model, tmp_path, monkeypatch):
    monkeypatch.setattr("brahmic_verify.gate.run.CHECKS", rows("model-config-fits", "loads"))

    def run(size=SIZE, out="out", change=lambda: None):
        corpus = samples.write_jsonl(tmp_path / "corpus.jsonl", samples.records(2))
        cli("profile", corpus, "--out", tmp_path / "profile.json")
        (tmp_path / "recipe.toml").write_text(RECIPE.format(size=size))
        assert (
            cli("build", "--recipe", tmp_path / "recipe.toml", "--out", tmp_path / "built").status
            == 0
        )
        change()
        before = {path: path.read_bytes() for path in model.iterdir()}
        done = cli("transplant", model, "--tokenizer", tmp_path / "built", "--out", tmp_path / out)
        assert {path: path.read_bytes() for path in model.iterdir()} == before
        return done

    return run


@pytest.mark.parametrize(
    ("rows", "size", "new_rows"),
    [(SIZE, SIZE, SIZE), (320, SIZE, 320), (SIZE, 290, 290), (320, 325, 384)],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_kept_rows_stay_and_new_rows_are_means(rows, size, new_rows, dtype, model, move, tmp_path):
    before = save_weights(model, rows, dtype)
    assert move(size).status == 0
    after, old, new = (
        load_file(tmp_path / "out/model.safetensors"),
        load(model),
        load(tmp_path / "out"),
    )
    old_ids = {token: id_ for id_, token in old.all_tokens.items()}
    assert set(new.all_tokens.values()) - old_ids.keys()
    for name in EMBEDDING, HEAD, BIAS:
        assert len(after[name]) == new_rows
        for id_, token in new.all_tokens.items():
            pieces = [old_ids[token]] if token in old_ids else list(token)
            expected = before[name][pieces].astype(np.float64).mean(axis=0).astype(dtype)
            assert after[name][id_].tobytes() == expected.tobytes()
    assert after["norm.weight"].tobytes() == before["norm.weight"].tobytes()
    assert faults(new.path, "auto-tokenizer-agrees") == set()


def test_a_token_without_pieces_gets_the_mean_of_the_real_rows(tmp_path):
    table = np.array([[1.0], [3.0], [1000.0]], np.float32)  # The last row is padding.
    save_file({EMBEDDING: table}, tmp_path / "old")
    tensors.rewrite(tmp_path / "old", tmp_path / "new", [[1], [], [0, 1, 1]], vocab_size=2)
    rows = load_file(tmp_path / "new")[EMBEDDING]
    np.testing.assert_allclose(rows[:, 0], [3, 2, 7 / 3])


def test_a_mean_in_bfloat16_is_rounded_to_the_nearest(tmp_path):
    bits = np.array([[0x3F80], [0x3F81]], "<u2")  # 1.0, and the next number.
    entry = {"dtype": "BF16", "shape": [2, 1], "data_offsets": [0, 4]}
    header = json.dumps({EMBEDDING: entry}).encode()
    (tmp_path / "old").write_bytes(struct.pack("<Q", len(header)) + header + bits.tobytes())
    tensors.rewrite(tmp_path / "old", tmp_path / "new", [[0, 1, 1], [0, 0, 1]], vocab_size=2)
    ((_, tensor),) = deserialize((tmp_path / "new").read_bytes())
    assert np.frombuffer(tensor["data"], "<u2").tolist() == [0x3F81, 0x3F80]


def test_tied_bfloat16_shards(model, move, tmp_path):
    bits = np.full((SIZE, 1), 0x3F80, "<u2")  # 1.0
    bits[0xE0], bits[0xAC] = 0x4000, 0x4040  # 2.0 and 3.0, whose mean is 0x4020.
    entry = {"dtype": "BF16", "shape": [SIZE, 1], "data_offsets": [0, 2 * SIZE]}
    header = json.dumps({EMBEDDING: entry}).encode()
    (model / "a.safetensors").write_bytes(struct.pack("<Q", len(header)) + header + bits.tobytes())
    save_file({"norm.weight": np.ones(1, np.float32)}, model / "b.safetensors")
    places = {EMBEDDING: "a.safetensors", "norm.weight": "b.safetensors"}
    (model / "model.safetensors.index.json").write_text(json.dumps({"weight_map": places}))
    assert move(290).status == 0
    out = tmp_path / "out"
    ((_, tensor),) = deserialize((out / "a.safetensors").read_bytes())
    assert np.frombuffer(tensor["data"], "<u2")[load(out).vocab["à¬"]] == 0x4020
    index = json.loads((out / "model.safetensors.index.json").read_text())
    assert index == {"weight_map": places, "metadata": {"total_size": 2 * 290 + 4}}


def test_every_id_in_the_configs_moves(model, move, tmp_path):
    save_weights(
        model, text_config={"vocab_size": SIZE, "pad_token_id": EOS, "top_k": EOS}, im_end_id=EOS
    )
    generation = {"eos_token_id": [EOS, BOS], "suppress_tokens": [97], "bad_words_ids": [[97, 98]]}
    (model / "generation_config.json").write_text(json.dumps(generation))
    assert move(290).status == 0
    out = tmp_path / "out"
    bos, eos, a, b = map(load(out).id_of, ["<|bos|>", "<|eos|>", "a", "b"])
    config, generation = (
        json.loads((out / f"{n}config.json").read_text()) for n in ("", "generation_")
    )
    assert config["text_config"] == {"vocab_size": 290, "pad_token_id": eos, "top_k": EOS}
    assert config["im_end_id"] == eos
    assert generation == {
        "eos_token_id": [eos, bos],
        "suppress_tokens": [a],
        "bad_words_ids": [[a, b]],
    }


def test_the_number_of_token_types_is_no_size_of_the_vocabulary(model, move, tmp_path):
    save_weights(model, type_vocab_size=SIZE)
    assert move(290).status == 0
    config = json.loads((tmp_path / "out" / "config.json").read_text())
    assert (config["vocab_size"], config["type_vocab_size"]) == (290, SIZE)


def test_the_base_may_be_saved_differently(model, move):
    save_weights(model)
    assert (
        move(
            change=lambda: samples.save(model, json.dumps(samples.document(WORDS), indent=1))
        ).status
        == 0
    )


@pytest.mark.parametrize(
    ("change", "out", "words"),
    [
        (lambda model: save_weights(model, dtype=np.int8), "out", "quantised"),
        (lambda model: save_weights(model, quantization_config={"bits": 4}), "out", "quantised"),
        (lambda model: samples.save(model, samples.document(WORDS[::-1])), "out", "not the base"),
        (lambda model: save_weights(model, SIZE - 1), "out", "rows for"),
        (
            lambda model: save_file(
                save_weights(model) | {"odd": np.ones(SIZE)}, model / "model.safetensors"
            ),
            "out",
            "odd may",
        ),
        (lambda model: None, "model/new", "inside it"),
        (lambda model: None, "built", "not an empty folder"),
    ],
)
def test_refusals(change, out, words, model, move, tmp_path):
    save_weights(model)
    done = move(out=out, change=lambda: change(model))
    assert (done.status, words in done.output) == (2, True)
    assert not (tmp_path / "out").exists()


def test_nothing_is_written_that_the_gate_did_not_finish(model, move, tmp_path, monkeypatch):
    def run_out_of_memory(row, context):
        raise MemoryError

    save_weights(model)
    monkeypatch.setattr("brahmic_verify.gate.table.Row.examine", run_out_of_memory)
    assert (move().status, (tmp_path / "out").exists()) == (3, False)


def test_a_transplant_lists_its_new_rows_for_training(model, move, tmp_path):
    save_weights(model)
    assert move().status == 0
    listed = token_map.new_rows(tmp_path / "out")
    old = set(load(model).all_tokens.values())
    assert listed == sorted(i for i, t in load(tmp_path / "out").all_tokens.items() if t not in old)
    (tmp_path / "out" / "new_tokens.json").unlink()  # As an earlier release left it.
    assert token_map.new_rows(tmp_path / "out") == listed
