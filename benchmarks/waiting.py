"""The gate and the full run, against the first release.

python benchmarks/waiting.py DATA_FOLDER
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import FIRST_RELEASE, compare, first_release, installed, run


def main(data: Path, scratch: Path) -> None:
    old = first_release(scratch) | {"BRAHMIC_VERIFY_CACHE": str(scratch / "old-cache")}
    new = {"BRAHMIC_VERIFY_CACHE": str(scratch / "new-cache")}

    def pytest(env: dict[str, str], *arguments: str, cold: bool = False):
        return partial(run, [installed("pytest"), *arguments], env=env, cwd=scratch, cold=cold)

    gate = (f"--tokenizer={data / 'tokenizers' / 'llama-3.1-8b'}", "-m", "health")
    for env in old, new:  # Compiles the source, and fills the cache.
        pytest(env, *gate)()
        run([installed("brahmic-verify"), "build", "--out", scratch / "paper"], env=env)
    compare(
        "The gate on Llama-3.1",
        {
            f"{FIRST_RELEASE}, its crop cached": pytest(old, *gate),
            "Now, empty cache": pytest(new, *gate, cold=True),
            "Now, a second run": pytest(new, *gate),
        },
        rounds=5,
        weigh=True,
    )
    pytest(new, "--tokenizer-recipe=paper", "-k", "surgery/slots")()  # Caches the crop.
    full = (f"--tokenizer-data={data}", "-n2")
    compare(
        "Every suite, `-n 2`, builds cached",
        {
            FIRST_RELEASE: pytest(old, *full),
            "Now, measuring afresh": pytest(new, *full, "--tokenizer-fresh"),
            "Now, a second run": pytest(new, *full),
        },
        weigh=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
