"""Where the processor time of `count` goes, step by step, beside what the plain loop takes.

python benchmarks/counting_profile.py CORPUS TOKENIZER
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.processes import cores
from brahmic_verify.tokenizer import load
from brahmic_verify.volume.fast_engine import load_gigatoken
from brahmic_verify.volume.parts import words_of
from brahmic_verify.volume.screening import word_counts

WANTED_RATIO = 6


@contextmanager
def step(name: str) -> Iterator[None]:
    start = time.process_time()
    yield
    print(f"| {name} | {time.process_time() - start:.1f} |", flush=True)


def main(corpus: str, tokenizer: Path) -> None:
    print("| Step | Processor seconds |\n| --- | --: |")
    with step("Reading the corpus"):
        options = ReadOptions()
        batches = [b for shard in plan([corpus], options) for b in shard.read(options, Omissions())]
    with step("Counting its words"):
        for batch in batches:
            word_counts(batch)
    with step("The table of distinct words"):
        tables = list(map(words_of, batches))
    with step("Loading the reference"):
        (model := load(tokenizer)).encode("")
    with step("Loading the engine"):
        engine = load_gigatoken(model)
    with step("The engine on the distinct words"):
        for table in tables:
            engine(table.texts)
    engine = load_gigatoken(model)  # It has remembered the words.
    with step("The engine on whole documents instead"):
        for batch in batches:
            engine(batch.texts)
    start = time.perf_counter()
    for batch in batches:
        model.backend.encode_batch(batch.texts.to_pylist(), add_special_tokens=False)
    budget = (time.perf_counter() - start) * cores() / WANTED_RATIO
    print(f"| All cores, for 1/{WANTED_RATIO} of the plain loop's time | {budget:.1f} |")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
