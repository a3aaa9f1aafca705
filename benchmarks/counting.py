"""`count` and `profile` against plain library loops, and at ten times the input.

python benchmarks/counting.py DATA_FOLDER
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import COMPARATORS, compare, installed, python, run

WRITE_PARQUET = """
import sys, pyarrow as pa, pyarrow.json as pj, pyarrow.parquet as pq
from brahmic_verify.text.languages import INDIC
table = pa.concat_tables(pj.read_json(f"{sys.argv[1]}/audit/{code}.jsonl.gz") for code in INDIC)
for name, part in [("tenth", table.take(list(range(0, len(table), 10)))), ("once", table)]:
    pq.write_table(part, f"{sys.argv[2]}/{name}.parquet", row_group_size=20_000)
"""
LOOP = """
import sys, pyarrow.parquet as pq
folder, total = sys.argv[2], 0
{load}
for batch in pq.ParquetFile(sys.argv[1]).iter_batches(10_000, columns=["text"]):
    texts = batch["text"].to_pylist()
    total += {count}
print(total)
"""
PLAIN = {
    "`Tokenizer.encode_batch` loop": LOOP.format(
        load="import tokenizers; t = tokenizers.Tokenizer.from_file(folder + '/tokenizer.json')",
        count="sum(map(len, t.encode_batch(texts, add_special_tokens=False)))",
    ),
    "bare `tiktoken`": LOOP.format(
        load="import json, tiktoken, tiktoken.load, os; os.environ['TIKTOKEN_CACHE_DIR'] = ''\n"
        "t = tiktoken.Encoding('t', special_tokens={},\n"
        "    pat_str=json.load(open(folder + '/tokenizer.tiktoken.json'))['pattern'],\n"
        "    mergeable_ranks=tiktoken.load.load_tiktoken_bpe(folder + '/tokenizer.tiktoken'))",
        count="sum(map(len, t.encode_ordinary_batch(texts, num_threads=2)))",
    ),
    "bare `gigatoken`": LOOP.format(
        load="import awkward, gigatoken; t = gigatoken.Tokenizer(folder + '/tokenizer.json')",
        count="int(awkward.sum(awkward.num(t.encode_batch(texts))))",
    ),
}


def main(data: Path, scratch: Path) -> None:
    tool, built = installed("brahmic-verify"), scratch / "paper"
    run([tool, "build", "--out", built], python(WRITE_PARQUET, data, scratch))
    tenth, once = (scratch / f"{n}.parquet" for n in ("tenth", "once"))

    def count(corpus: Path, *others: str):
        command = [tool, "count", corpus, "--tokenizer", *others, built, "--no-checkpoints"]
        return partial(run, [*command, "--data", data])

    def profile(corpus: Path):
        return partial(run, [tool, "profile", corpus, "--out", scratch / "profile.json"])

    plain = {name: partial(run, python(code, once, built)) for name, code in PLAIN.items()}
    compare("Counting 136 MB", plain | {"`brahmic-verify count`": count(once)}, weigh=True)
    compare(
        "`count`, six tokenizers",
        {
            "136 MB": count(once, *COMPARATORS),
            "13.6 MB": count(tenth, *COMPARATORS),
        },
        rounds=1,
        weigh=True,
    )
    compare("`profile`", {"13.6 MB": profile(tenth), "136 MB": profile(once)}, rounds=1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
