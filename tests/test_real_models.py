"""Pretrained models from the Hub: the gate's verdicts, and `extend` as `transformers` sees it."""

import subprocess
import sys
from pathlib import Path

import pytest

import brahmic_verify
from tests import samples
from tests.gate.findings import faults, records

pytestmark = pytest.mark.slow
ENGLISH, HINDI = samples.SENTENCES["en"], samples.SENTENCES["hi"]


@pytest.mark.parametrize(
    ("name", "causes"),
    [
        ("distilbert/distilgpt2", set()),
        ("google-t5/t5-small", set()),
        ("dslim/bert-base-NER", set()),
        ("facebook/wav2vec2-base-960h", set()),
        ("sentence-transformers/all-MiniLM-L6-v2", set()),
        ("sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2", set()),
        ("facebook/bart-large-cnn", {"model-config:too-few-rows"}),  # Its <mask> has no row.
    ],
)
def test_verdict(name, causes, pretrained):
    assert faults(pretrained(name), "auto-tokenizer-agrees") == causes


@pytest.mark.parametrize("name", ["google-t5/t5-small", "openai/whisper-tiny"])
def test_a_real_model_runs(name, pretrained):
    pytest.importorskip("torch")
    found = records(pretrained(name, weights=True), "model-runs", run_model=True)["model-runs"]
    assert (found["verdict"], found["findings"]) == ("met", [])


def test_a_speech_models_alphabet_is_read_as_its_class_reads_it(pretrained):
    from transformers import AutoTokenizer

    folder, text = pretrained("facebook/wav2vec2-base-960h"), "HELLO it's  ME"
    assert brahmic_verify.load(folder).encode(text) == AutoTokenizer.from_pretrained(folder).encode(
        text
    )


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("distilbert/distilgpt2", "CausalLM"),
        ("FacebookAI/roberta-base", "MaskedLM"),
        ("distilbert/distilbert-base-uncased", "MaskedLM"),
    ],
)
def test_an_extended_model_is_the_same_model(name, task, pretrained, tmp_path):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    folders = pretrained(name, weights=True), tmp_path / "out"
    brahmic_verify.extend(folders[0], "hi", folders[1], add=500)
    old, new = map(transformers.AutoTokenizer.from_pretrained, folders)
    assert (new.special_tokens_map, new(ENGLISH, ENGLISH)) == (
        old.special_tokens_map,
        old(ENGLISH, ENGLISH),
    )
    assert (new.encode(ENGLISH), len(new)) == (old.encode(ENGLISH), len(old) + 500)
    assert 1.2 * len(new.encode(HINDI)) < len(old.encode(HINDI))
    assert len(new.encode(HINDI)) < 3 * len(HINDI.split())
    models = map(getattr(transformers, f"AutoModelFor{task}").from_pretrained, folders)
    with torch.no_grad():
        before, after = (model(**old(ENGLISH, return_tensors="pt")).logits for model in models)
    torch.testing.assert_close(after[..., : len(old)], before)


def test_whisper_is_refused_or_gives_the_same_output(pretrained, tmp_path):
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    folders = pretrained("openai/whisper-tiny", weights=True), tmp_path / "out"
    with pytest.raises(brahmic_verify.InputError, match="time stamp"):
        brahmic_verify.extend(folders[0], "hi", folders[1], add=100)
    brahmic_verify.extend(folders[0], "hi", folders[1], swap=100)
    old, new = map(transformers.AutoTokenizer.from_pretrained, folders)
    assert (type(new), new.encode(ENGLISH)) == (type(old), old.encode(ENGLISH))
    sound = torch.randn(1, 80, 3000, generator=torch.Generator().manual_seed(0))
    models = map(transformers.WhisperForConditionalGeneration.from_pretrained, folders)
    before, after = (m.generate(sound, max_new_tokens=8, language="en").tolist() for m in models)
    assert after == before


@pytest.mark.parametrize(("ids", "status"), [("inherit", 0), ("frequency", 2)])
def test_roberta_is_transplanted_whole_or_refused(ids, status, pretrained, cli, tmp_path):
    transformers, base = (
        pytest.importorskip("transformers"),
        pretrained("FacebookAI/roberta-base", weights=True),
    )
    recipe = f'format = 1\nbase = "{base}"\nscripts = ["Oriya"]\nslots = 200\nids = "{ids}"'
    (tmp_path / "recipe.toml").write_text(recipe)
    built = brahmic_verify.build(tmp_path / "recipe.toml").folder
    done = cli("transplant", base, "--tokenizer", built, "--out", tmp_path / "out")
    assert (done.status, "padding ID" in done.output) == (status, bool(status)), done.output
    if not status:
        new = transformers.AutoTokenizer.from_pretrained(tmp_path / "out")
        assert (type(new).__name__, new.mask_token, new.pad_token_id) == (
            "RobertaTokenizer",
            "<mask>",
            1,
        )


def test_the_example_trains_only_the_new_rows(pretrained, tmp_path):
    pytest.importorskip("peft")
    from safetensors.numpy import load_file

    base = pretrained("distilbert/distilgpt2", weights=True)
    extended = brahmic_verify.extend(base, "hi", tmp_path / "extended", add=200)
    (tmp_path / "hi.txt").write_text(f"{HINDI[:20]}\n" * 120, "utf-8")
    (tmp_path / "en.txt").write_text("".join(f"{n} {ENGLISH}\n" for n in range(9)))
    script = Path(__file__).parents[1] / "examples" / "train_new_rows.py"
    command = [sys.executable, script, "extended", "hi.txt", "en.txt", "--steps=3", "--out=trained"]
    printed = subprocess.run(
        command, cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    assert "replayed text" in printed
    old, new = (
        load_file(tmp_path / name / "model.safetensors")["transformer.wte.weight"]
        for name in ("extended", "trained")
    )
    assert set((old != new).any(axis=1).nonzero()[0]) == set(extended.new_ids)
