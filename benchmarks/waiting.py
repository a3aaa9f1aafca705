"""The gate and the full run and, if a commit is named, the same at that commit.

python benchmarks/waiting.py DATA_FOLDER [COMMIT]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import at_commit, compare, installed, python, run

TINY = """
import sys, pathlib, tests.samples as samples
document = samples.document()
samples.set_pattern(document, r" ?[\\p{L}\\p{M}]+|\\p{N}|\\s+|.")
samples.save(pathlib.Path(sys.argv[1]), document, samples.CONFIG)
"""


def main(data: Path, commit: str | None, scratch: Path) -> None:
    versions = {commit: at_commit(commit, scratch)} if commit else {}
    versions["This checkout"] = {}
    run(python(TINY, scratch / "tiny"))

    def pytest(name: str, *arguments: str, cold: bool = False):
        env = versions[name] | {"BRAHMIC_VERIFY_CACHE": str(scratch / f"cache of {name}")}
        return partial(run, [installed("pytest"), *arguments], env=env, cwd=scratch, cold=cold)

    for name in versions:  # Compiles the source, and builds the tokenizer and the crop.
        pytest(name, "--tokenizer-recipe=paper", "-k", "surgery/slots")()
    for folder in data / "tokenizers" / "llama-3.1-8b", scratch / "tiny":
        gate = (f"--tokenizer={folder}", "-m", "health")
        ways = {f"{name}, in pytest": pytest(name, *gate, cold=True) for name in versions}
        command = [installed("brahmic-verify"), "check", folder]
        ways["`brahmic-verify check`"] = partial(run, command, cold=True)
        compare(f"The gate on {folder.name}, from an empty cache", ways, weigh=True)
    full = (f"--tokenizer-data={data}", "-n2")
    ways = {name: pytest(name, *full, "--tokenizer-fresh") for name in versions}
    ways["A second run"] = pytest("This checkout", *full)
    compare("Every suite, `-n 2`, builds cached", ways, rounds=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), next(iter(sys.argv[2:]), None), Path(folder))
