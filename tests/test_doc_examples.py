"""Run the examples of the README and docs, as they are written, in a folder made for them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import samples
from tests.extension import test_transplant

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NOT_RUN_HERE = {
    r"hf:|fetch|brahmic-131k|odia\.json": "it needs the network",
    r"^dask|--scheduler": "test_counting.py runs it against a cluster on loopback",
    r"^make |--tokenizer=my-tokenizer": ".ci/run runs it, and it takes minutes",
    r"DATA|packages|held_out": "it needs the text that the embedded files are made from",
    r"train_new_rows|verify train|--run-model": "it needs a real model, which other tests have",
    r"convert_hf_to_gguf|\.gguf": "it needs llama.cpp's source",
}


def examples(page):
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        for example in block.splitlines() if language == "sh" else [block]:
            if not any(re.search(pattern, example) for pattern in NOT_RUN_HERE):
                yield language, example.replace(".venv/bin/", "")


@pytest.fixture
def folder(tmp_path, cli):
    samples.save(tmp_path / "my", config=samples.CONFIG)
    corpus = samples.write_jsonl(tmp_path / "corpus" / "text.jsonl", samples.records(2))
    (tmp_path / "dutch.txt").write_text("de kat en de hond\n")
    (tmp_path / "pytest.ini").write_text("[pytest]\ntokenizer_languages = en")
    samples.save(tmp_path / "model", samples.document(test_transplant.WORDS), samples.CONFIG)
    test_transplant.save_weights(tmp_path / "model")
    (tmp_path / "recipe.toml").write_text(test_transplant.RECIPE.format(size=test_transplant.SIZE))
    cli("profile", corpus, "--out", tmp_path / "profile.json")
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if list(examples(p))], ids=lambda p: p.stem)
@pytest.mark.slow
def test_examples_run(page, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"PATH": path}
    if page.stem == "reviewing":  # Its examples are for a clone.
        env["PYTEST_ADDOPTS"], folder = f"--tokenizer-report={folder}", ROOT
    for language, example in examples(page):
        command = [sys.executable if language == "python" else "sh", "-c", example]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{example}\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
