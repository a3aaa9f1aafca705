"""What `extend` gains on real tokenizers, through `AutoTokenizer`, and what it costs.

python benchmarks/extending.py DATA_FOLDER
"""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

from harness import installed, run
from transformers import AutoTokenizer

from brahmic_verify.assets import Store
from brahmic_verify.extension import hub_base

BASES = {
    "Llama-3.1": ("tokenizers/llama-3.1-8b", "hi", 8000),
    "Qwen3": ("tokenizers/qwen3-8b", "hi", 8000),
    "Mistral v0.3": ("wild/mistral-v03", "hi", 8000),
    "Gemma-3": ("tokenizers/gemma-3-1b", "or", 4000),
    "Multilingual BERT": ("hf:google-bert/bert-base-multilingual-cased", "or", 4000),
    "XLM-R": ("hf:FacebookAI/xlm-roberta-base", "as", 4000),
    "Flan-T5 small": ("hf:google/flan-t5-small", "hi", 4000),
    "SmolLM2-135M": ("hf:HuggingFaceTB/SmolLM2-135M-Instruct", "hi", 4000),
}


def unpacked(source: Path, target: Path) -> Path:
    """Return a copy that `transformers` reads."""
    target.mkdir()
    for path in source.iterdir():
        if path.suffix == ".gz":
            (target / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        else:
            shutil.copyfile(path, target / path.name)
    return target


def main(data: Path, scratch: Path) -> None:
    print("| Base | Added | Before | After | Unknown % | Old IDs and English | Seconds | GB |")
    print("| --- | --- | --: | --: | --: | --- | --: | --: |")
    for name, (place, language, count) in BASES.items():
        out = scratch / f"{name} extended"
        if place.startswith("hf:"):  # Downloading is not timed.
            base, _ = hub_base.download(place)
        else:
            base = unpacked(data / place, scratch / name)
        command = [installed("brahmic-verify"), "extend", base, "--languages", language]
        cost = run([*command, "--add", str(count), "--out", out], weigh=True)
        old, new = map(AutoTokenizer.from_pretrained, (base, out))
        text, english = (Store(data).corpus("flores200", c).documents for c in (language, "en"))
        words = sum(len(sentence.split()) for sentence in text)
        before, after = (
            sum(map(len, each(text, add_special_tokens=False).input_ids)) / words
            for each in (old, new)
        )
        ids = [id_ for line in new(text, add_special_tokens=False).input_ids for id_ in line]
        unknown = 100 * ids.count(new.unk_token_id) / len(ids)
        is_same = old.get_vocab().items() <= new.get_vocab().items()
        is_same &= old(english).input_ids == new(english).input_ids
        print(
            f"| {name} | {count:,} {language} | {before:.2f} | {after:.3f} | {unknown:.2f} "
            f"| {'unchanged' if is_same else 'CHANGED'} | {cost.seconds:.0f} "
            f"| {max(cost.gigabytes, cost.together):.1f} |"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
