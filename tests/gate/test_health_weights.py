"""The weights as `transformers` loads them, and the token IDs that a model's configs name."""

import json

import numpy as np
import pytest
from safetensors.numpy import save_file

from tests import samples
from tests.gate.findings import FAILS, assert_diagnoses, diagnosed, records
from tests.trips import trips

ROWS, IDS = "weights-cover-every-id", "named-ids-are-their-tokens"
SIZE, IMAGE, START = 265, 263, 264
EMBEDDING, HEAD = "model.embed_tokens.weight", "lm_head.weight"


def model(folder, config, shapes=None, file="model.safetensors"):
    special = ("<|bos|>", "<|eos|>", "<image>", "<|vision_start|>")
    path = samples.save(
        folder, samples.document(special=special), samples.CONFIG | {"image_token": "<image>"}
    )
    if config is not None:
        (folder / "config.json").write_text(json.dumps({"vocab_size": SIZE} | config))
    if shapes:
        sized = {name: (size, 2) if type(size) is int else size for name, size in shapes.items()}
        save_file({name: np.zeros(shape, "f2") for name, shape in sized.items()}, folder / file)
    return path


@pytest.mark.parametrize(
    ("config", "shapes"),
    [
        ({}, {EMBEDDING: SIZE, "model.embed_tokens_per_layer.weight": 260}),
        ({"model_type": "mllama", "vocab_size": 263}, {EMBEDDING: 271, HEAD: 263}),
        ({"vocab_size": 263, "additional_vocab_size": 2}, {EMBEDDING: 263, HEAD: 263}),
        ({"padded_vocab_size": 320}, {EMBEDDING: 320}),
    ],
)
def test_tables_that_differ_by_design(config, shapes, tmp_path):
    assert diagnosed(model(tmp_path, config, shapes), ROWS, "model-config-fits") == []


def test_the_config_must_have_the_size_of_the_weights(tmp_path):
    assert_diagnoses(model(tmp_path, {}, {EMBEDDING: 320}), ROWS, FAILS, "320 rows")


def test_one_file_outranks_an_old_index(tmp_path):
    path = model(tmp_path, {}, {EMBEDDING: 200})
    index = {"weight_map": {EMBEDDING: "model-00001-of-00002.safetensors"}}
    (tmp_path / "model.safetensors.index.json").write_text(json.dumps(index))
    assert_diagnoses(path, ROWS, FAILS, "200 rows")


@pytest.mark.parametrize(
    "shapes",
    [
        {"base_model.model.model.embed_tokens.modules_to_save.weight": 263},
        {"base_model.model.lm_head.base_layer.weight": 263},
        {"base_model.model.model.embed_tokens.lora_embedding_A": (2, 263)},
    ],
)
def test_an_adapter_has_rows_too(shapes, tmp_path):
    path = model(tmp_path, None, shapes, "adapter_model.safetensors")
    assert_diagnoses(path, ROWS, FAILS, "263 rows")


def test_a_pickle_is_named_and_never_read(tmp_path):
    (tmp_path / "pytorch_model.bin").write_bytes(b"cos\n_exit\n(I1\ntR.")
    found = records(model(tmp_path, {}), ROWS)[ROWS]
    assert (found["verdict"], "pytorch_model.bin" in found["note"]) == ("not-measured", True)


@pytest.mark.parametrize(
    ("key", "right", "wrong"),
    [
        ("image_token_index", IMAGE, START),
        ("vision_start_token_id", START, IMAGE),
        ("decoder_start_token_id", START, 97),
        ("lang_to_id", {"<image>": IMAGE}, {"<image>": START}),
    ],
)
@trips(IDS)
def test_a_named_id_is_its_token(key, right, wrong, tmp_path):
    assert diagnosed(model(tmp_path, {key: right}), IDS) == []
    assert_diagnoses(model(tmp_path, {key: wrong}), IDS, FAILS, key)
