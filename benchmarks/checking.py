"""`check` with no `--out` beside another commit's, and the memory that it takes to read rows.

python benchmarks/checking.py DATA_FOLDER COMMIT
"""

import json
import struct
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import at_commit, compare, installed, python, run
from waiting import TINY

ROWS, WIDTH = 263, 1_000_000  # Two float32 tables of this shape take 2.1 GB.
TINY_MODEL = """
import pathlib, sys
from benchmarks.tiny_folders import chat
chat(pathlib.Path(sys.argv[1]))
"""
ONLY_THE_ROWS = """
import sys
from tests.gate.findings import records
assert records(sys.argv[1], "rows-are-usable")["rows-are-usable"]["verdict"] == "met"
"""


def write_weights(path: Path, rows: int, width: int) -> None:
    """Write an embedding and an output layer, a row at a time."""
    size = 4 * rows * width
    header = {
        name: {"dtype": "F32", "shape": [rows, width], "data_offsets": [n * size, (n + 1) * size]}
        for n, name in enumerate(["model.embed_tokens.weight", "lm_head.weight"])
    }
    written, row = json.dumps(header).encode(), np.ones(width, "<f4").tobytes()
    with path.open("wb") as stream:
        stream.write(struct.pack("<Q", len(written)) + written)
        for _ in range(2 * rows):
            stream.write(row)


def main(data: Path, commit: str, scratch: Path) -> None:
    versions = {commit: at_commit(commit, scratch), "This checkout": {}}
    tiny, llama = scratch / "tiny", data / "tokenizers" / "llama-3.1-8b"
    run(python(TINY, tiny))
    for folder in llama, tiny:
        command = [installed("brahmic-verify"), "check", folder]
        ways = {name: partial(run, command, env=env, cold=True) for name, env in versions.items()}
        compare(f"`check` on {folder.name}, from an empty cache", ways, weigh=True)
    run(python(TINY_MODEL, model := scratch / "model"))
    command = [installed("brahmic-verify"), "check", model, "--run-model"]
    ways = {name: partial(run, command, env=env, cold=True) for name, env in versions.items()}
    compare("`check --run-model` on a tiny Llama, from an empty cache", ways)
    write_weights(tiny / "model.safetensors", ROWS, WIDTH)
    ways = {
        "The whole gate": partial(run, [installed("brahmic-verify"), "check", tiny], cold=True),
        "Only its check of the rows": partial(run, python(ONLY_THE_ROWS, tiny)),
    }
    compare("A model of 2.1 GB", ways, rounds=1, weigh=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), sys.argv[2], Path(folder))
