"""The result of `extend` is a whole model that computes what its base did, or there is none."""

import json
import random

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

import brahmic_verify
from brahmic_verify import InputError
from brahmic_verify.extension.destination import new_folder
from tests.extension.test_transplant import EMBEDDING, HEAD, SIZE, save_weights

pytestmark = pytest.mark.usefixtures("quick")


def extended(base, tmp_path):
    return brahmic_verify.extend(base, "hi", tmp_path / "out", add=5, keep_pattern=True)


def write(base, name, content=b"{}"):
    (base / name).parent.mkdir(exist_ok=True)
    (base / name).write_bytes(content)


def files_of(folder):
    paths = filter(lambda path: path.is_file(), folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


COPIED = ["2_Dense/pytorch_model.bin", "2_Dense/config.json", "modules.json", "LICENSE", "a/b.png"]
LEFT_OUT = ["onnx/model.onnx", "merges.txt", "trainer_state.json", "tf_model.h5"]


def test_every_file_is_copied_rewritten_or_named(base, tmp_path):
    save_weights(base)
    for name in COPIED + LEFT_OUT:
        write(base, name)
    done = extended(base, tmp_path)
    result = files_of(done.folder)
    assert all(result[name] == b"{}" for name in COPIED)
    assert sorted(files_of(base).keys() - result.keys()) == sorted(LEFT_OUT)
    assert all(name in " ".join(done.warnings) for name in LEFT_OUT)


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({}, {"vocab_size": SIZE + 5}),
        ({"text_config": {}}, {"text_config": {"vocab_size": SIZE + 5}}),
    ],
)
def test_a_size_that_was_left_to_the_class_is_written(config, expected, base, tmp_path):
    save_weights(base)
    write(base, "config.json", json.dumps(config | {"model_type": "own"}).encode())
    stored = json.loads((extended(base, tmp_path).folder / "config.json").read_bytes())
    assert stored == expected | {"model_type": "own"}


def test_modernberts_bias_grows(base, tmp_path):
    tensors = {EMBEDDING: save_weights(base)[EMBEDDING], "decoder.bias": np.ones(SIZE, "f4")}
    save_file(tensors, base / "model.safetensors")
    grown = load_file(extended(base, tmp_path).folder / "model.safetensors")
    assert grown["decoder.bias"].shape == (SIZE + 5,)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda base: save_weights(base, additional_vocab_size=2), "past `vocab_size`"),
        (lambda base: save_weights(base, 400, vocab_size=SIZE), "may be in use"),
        (lambda b: save_file({HEAD: save_weights(b)[HEAD]}, b / "model.safetensors"), "embedding"),
        (lambda base: write(base, "0_Static/tokenizer.json"), "module 0_Static"),
    ],
)
def test_a_model_that_would_break_is_refused(change, words, base, tmp_path):
    change(base)
    with pytest.raises(InputError, match=words):
        extended(base, tmp_path)
    assert not (tmp_path / "out").exists()


def test_the_second_run_into_one_folder_is_refused(base, tmp_path):
    (tmp_path / "out").mkdir()
    with new_folder(tmp_path / "out", None), pytest.raises(InputError, match="another run"):
        extended(base, tmp_path)


@pytest.mark.slow
def test_a_model_on_the_hub_gives_what_its_folder_does(base, shell, hub):
    names = save_weights(base)
    shard = "model.safetensors-00001-of-00001.safetensors"
    (base / "model.safetensors").rename(base / shard)
    index = json.dumps({"weight_map": dict.fromkeys(names, shard)})
    write(base, "model.safetensors.index.json", index.encode())
    for name in [*COPIED, *LEFT_OUT, "preprocessor_config.json"]:
        write(base, name)
    pickled = {"tokenizer.json": (base / "tokenizer.json").read_bytes(), "pytorch_model.bin": b"x"}
    hub.repositories = {"org/whole": files_of(base), "org/pickled": pickled}
    command = ["brahmic-verify", "extend", "--languages", "hi", "--add", 5, "--out"]
    remote = shell(*command, "remote", "hf:org/whole")
    refused = shell(*command, "none", "hf:org/pickled")
    local = shell(*command, "local", base)
    assert (remote.status, local.status) == (0, 0), remote.output
    assert files_of(shell.folder / "remote") == files_of(shell.folder / "local")
    assert remote.output.count("left out") == local.output.count("left out") == 3
    assert (refused.status, "is a pickle" in refused.output) == (2, True)
    assert not [path for path in hub.requests if path.endswith((".onnx", ".h5"))]


@pytest.mark.slow
def test_a_sample_of_the_classes_of_transformers():
    pytest.importorskip("torch")
    from tests.extension import sweeping

    # These were once broken, or refused for a name that we did not know.
    hard = ["IdeficsForVisionText2Text", "CpmAntForCausalLM", "KyutaiSpeechToTextModel"]
    sound = ["ModernBertForMaskedLM", "ElectraForMaskedLM", "Gemma3ForCausalLM", "T5Model"]
    sample = random.Random(0).sample(sweeping.class_names(), 40)
    found = {name: sweeping.outcome(name) for name in [*hard, *sound, *sample]}
    assert {name: why for name, (result, why) in found.items() if result == "BROKEN"} == {}
    assert [found[name][0] for name in sound] == ["right"] * len(sound)
    assert sum(result == "right" for result, _ in found.values()) > 20
