"""Builds, the paper's smoke test, the suites, and what the plugin costs other projects.

python benchmarks/verifying.py [DATA_FOLDER]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import compare, installed, python, run

LOAD = "import sys, tokenizers; tokenizers.Tokenizer.from_file(sys.argv[1])"
SCRIPTS = ("no_cross_script_merges", "max_byte_length", "kronecker_constraints_unified")


def main(data: Path | None, scratch: Path) -> None:
    def build(recipe: str):
        return [installed("brahmic-verify"), "build", "--recipe", recipe, "--out", scratch / recipe]

    def pytest(*arguments: str):
        return partial(run, [installed("pytest"), f"--tokenizer-report={scratch}", *arguments])

    cold = {f"`{name}`": partial(run, build(name), cold=True) for name in ("paper", "extended")}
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

    pytest("suites/structural")()  # Caches the crop.
    compare(
        "No data folder, build cached",
        {
            "`suites/structural`": pytest("suites/structural"),
            "`-m health -n 2`": pytest("-m", "health", "-n2"),
        },
    )
    if data:
        runs = {f"`-n {n}`": pytest(f"--tokenizer-data={data}", f"-n{n}") for n in (0, 2)}
        compare("Every suite, with the data folder", runs, rounds=1)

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
        main(Path(sys.argv[1]).resolve() if sys.argv[1:] else None, Path(folder))
