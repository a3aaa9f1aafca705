"""The figures of docs/extending.md: bits per byte on FLORES-200, and how a model goes on.

python benchmarks/training.py DATA_FOLDER MODEL...

It needs the extra `torch`, and uses `transformers` alone.
"""

import math
import sys
from pathlib import Path

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from brahmic_verify.assets import Store

ONE_LINE_IN = 20
PROMPTS = ["भारत एक", "भारत एक विशाल देश है। यहाँ के लोग", "The capital of France is"]


@torch.no_grad()
def report(folder: str, store: Store) -> None:
    tokenizer = AutoTokenizer.from_pretrained(folder)
    model = AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32)
    for code in "hi", "en":
        nats = size = 0.0
        for line in store.corpus("flores200", code).documents[::ONE_LINE_IN]:
            ids = torch.tensor([[tokenizer.bos_token_id, *tokenizer.encode(line)]])
            nats += model(ids, labels=ids).loss.item() * (ids.shape[1] - 1)
            size += len(line.encode())
        print(f"{folder}, {code}: {nats / math.log(2) / size:.4f} bits per byte", flush=True)
    for prompt in PROMPTS:
        inputs = tokenizer(prompt, return_tensors="pt")
        ids = model.generate(**inputs, max_new_tokens=16, do_sample=False)
        print(repr(tokenizer.decode(ids[0])), flush=True)


if __name__ == "__main__":
    for name in sys.argv[2:]:
        report(name, Store(Path(sys.argv[1])))
