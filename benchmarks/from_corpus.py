"""`build --corpus` beside a BPE that `tokenizers` trains on the same text, with the same pattern.

python benchmarks/from_corpus.py DATA_FOLDER

Both learn from the Indian languages and English of the data folder, and are scored on every tenth
record, which neither has seen.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

from tokenizers import Regex, Tokenizer, models, pre_tokenizers, trainers

from brahmic_verify.text.languages import INDIC
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

# One language alone is the hard case: giving each language an equal say then gains nothing.
RUNS = [(32_768, "tenth"), (32_768, "all"), (65_536, "all"), (131_072, "all")]
RUNS += [(32_768, "ta"), (131_072, "ta")]


def split(data: Path, out: Path) -> dict[str, list[str]]:
    """Write the training text whole, in part and by language. Return the text to score."""
    scored = {}
    paths = [data / "audit" / f"{code}.jsonl.gz" for code in INDIC]
    for path in [*paths, *sorted((data / "india").glob("*.jsonl.gz"))]:
        code = path.name.partition(".")[0]
        records = gzip.decompress(path.read_bytes()).splitlines()
        texts = [json.loads(record)["text"] for record in records]
        scored[code] = texts[::10][:3000]
        del texts[::10]
        for name, lines in ("all", texts), ("tenth", texts[::10]), (code, texts):
            (out / name).mkdir(exist_ok=True)
            (out / name / f"{code}.txt").write_text("\n".join(lines), "utf-8")
    return scored


def train_a_plain_bpe(corpus: Path, size: int, out: Path) -> None:
    tokenizer = Tokenizer(models.BPE())
    as_bytes = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    by_pattern = pre_tokenizers.Split(Regex(O200K_PATTERN), "isolated")
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([by_pattern, as_bytes])
    trainer = trainers.BpeTrainer(
        vocab_size=size, initial_alphabet=as_bytes.alphabet(), show_progress=False
    )
    texts = (line for path in corpus.iterdir() for line in path.read_text("utf-8").split("\n"))
    tokenizer.train_from_iterator(texts, trainer)
    out.mkdir()
    tokenizer.save(str(out / "tokenizer.json"))


def cost_of(*arguments: object) -> str:
    """Run Python, and return its seconds and its peak memory as two cells."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return f"{time.perf_counter() - start:.0f} | {usage.ru_maxrss / 1e6:.1f}"


def fertilities(folder: Path, scored: dict[str, list[str]]) -> list[float]:
    tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
    found = []
    for texts in scored.values():
        encodings = tokenizer.encode_batch_fast(texts, add_special_tokens=False)
        found.append(sum(map(len, encodings)) / sum(len(text.split()) for text in texts))
    return found


def main(data: Path) -> None:
    print("| IDs | MB | Ours | Plain BPE | Ratio | Languages ahead | s | GB | BPE's s | GB |")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["BRAHMIC_VERIFY_CACHE"] = f"{scratch}/cache"
        scored = split(data, Path(scratch))
        for size, text in RUNS:
            corpus = Path(scratch, text)
            own = {path.stem: scored[path.stem] for path in corpus.iterdir()}
            ours, plain = (Path(scratch, f"{name}-{size}-{text}") for name in ("ours", "plain"))
            build = ["build", "--corpus", corpus, "--vocab-size", size, "--out", ours]
            costs = cost_of("-m", "brahmic_verify", *build), cost_of(__file__, corpus, size, plain)
            first, second = fertilities(ours, own), fertilities(plain, own)
            ahead = sum(a < b for a, b in zip(first, second, strict=True))
            megabytes = sum(path.stat().st_size for path in corpus.iterdir()) / 1e6
            print(
                f"| {size:,} | {megabytes:.0f} | {fmean(first):.3f} | {fmean(second):.3f} |",
                f"{fmean(first) / fmean(second):.3f} | {ahead} of {len(first)} |",
                f"{' | '.join(costs)} |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        main(Path(sys.argv[1]))
    else:
        train_a_plain_bpe(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
