"""Builds, the paper's smoke test, and what the plugin costs other projects.

python benchmarks/verifying.py
"""

import tempfile
from functools import partial
from pathlib import Path

from harness import compare, installed, python, run

LOAD = "import sys, tokenizers; tokenizers.Tokenizer.from_file(sys.argv[1])"
SCRIPTS = ("no_cross_script_merges", "max_byte_length", "kronecker_constraints_unified")


def main(scratch: Path) -> None:
    def build(recipe: str):
        return [installed("brahmic-verify"), "build", "--recipe", recipe, "--out", scratch / recipe]

    cold = {
        f"`{name}`": partial(run, build(name), cold=True)
        for name in ("extended", "superword", "india", "india-superword", "paper")
    }
    compare("Cold build", cold, rounds=1)

    run(build("paper"))
    file = scratch / "paper" / "tokenizer.json"
    smoke = [[installed(f"verify_{name}"), file] for name in SCRIPTS]
    smoke.append([installed("verify_sarvam_m_structural_identity"), file, file])
    only_loading = partial(run, *[python(LOAD, file)] * 5)
    compare(
        "Smoke test",
        {
            "Only loading its five files with `tokenizers`": only_loading,
            "The four scripts": partial(run, *smoke),
        },
    )

    (scratch / "other").mkdir()
    (scratch / "other" / "test_other.py").write_text("def test_other(): assert 1 + 1 == 2\n")
    other = [installed("pytest"), scratch / "other"]
    without = partial(run, [*other, "-p", "no:brahmic_verify"])
    compare(
        "Another project's pytest",
        {"Plugin off": without, "Plugin on": partial(run, other)},
        rounds=21,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
