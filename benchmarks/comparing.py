"""`compare` and `show` against plain scripts, and `compare --corpus` at ten times the input.

python benchmarks/comparing.py DATA_FOLDER
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from counting import WRITE_PARQUET
from harness import COMPARATORS, compare, installed, python, run

from brahmic_verify.runs.settings import COMPARED_LANGUAGES
from brahmic_verify.text.languages import ROMANISED, flores_code

PLAIN = """
import gzip, pathlib, sys, tokenizers
def read(path):
    content = pathlib.Path(path).read_bytes()
    return (gzip.decompress(content) if path.endswith(".gz") else content).decode()
texts = [read(path).splitlines() for path in sys.argv[2:]]
for path in sys.argv[1].split(","):
    tokenizer = tokenizers.Tokenizer.from_str(read(path))
    print([sum(map(len, tokenizer.encode_batch(t, add_special_tokens=False))) for t in texts])
"""


def text_files(data: Path, code: str) -> list[Path]:
    if code in ROMANISED:
        return [data / "romanised" / "test" / f"{code}.txt.gz"]
    return list(data.glob(f"flores200/*/{flores_code(code)}.*"))


def main(data: Path, scratch: Path) -> None:
    tool = installed("brahmic-verify")
    run([tool, "build", "--out", scratch / "paper"], python(WRITE_PARQUET, data, scratch))
    six = [next((data / "tokenizers" / name).glob("tokenizer.json*")) for name in COMPARATORS]
    six.append(scratch / "paper" / "tokenizer.json")
    texts = [file for code in COMPARED_LANGUAGES for file in text_files(data, code)]
    ours = [tool, "compare", *six, "--out", scratch / "page.html"]
    plain = partial(run, python(PLAIN, ",".join(map(str, six)), *texts))
    compare("Six tokenizers", {"A plain script": plain, "`compare`": partial(run, ours)}, rounds=1)
    sizes = {"13.6 MB": "tenth", "136 MB": "once"}
    compare(
        "`compare --corpus`, six tokenizers",
        {
            size: partial(run, [*ours, "--corpus", scratch / f"{n}.parquet"])
            for size, n in sizes.items()
        },
        rounds=1,
        weigh=True,
    )
    only_loading = partial(run, python(PLAIN, str(six[1])))
    show = partial(run, [tool, "show", "a text", "--tokenizer", six[1]])
    compare("Llama-3.1", {"Only loading it": only_loading, "`show`": show})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
