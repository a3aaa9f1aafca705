"""Train only the rows that `brahmic-verify extend` added. Needs the extra `torch`.

    python examples/train_new_rows.py EXTENDED NEW_LANGUAGE.txt ENGLISH.txt --out DIR

`brahmic-verify train` does this for more kinds of model. This script shows how to do it with PEFT,
as a start for a training loop of your own.

Each file has a sentence or a paragraph on each line. The first 100 lines of both are held out, and
give the bits per byte. The rest of the first file is trained on.
"""

import argparse
import json
import math
import shutil
from pathlib import Path

import torch
from peft import TrainableTokensConfig, get_peft_model
from transformers import AutoModelForCausalLM, AutoTokenizer, PreTrainedTokenizerBase

HELD_OUT, BATCH, LENGTH = 100, 2, 128


@torch.no_grad()
def bits_per_byte(
    model: torch.nn.Module, tokenizer: PreTrainedTokenizerBase, lines: list[str]
) -> float:
    """Return the loss in a unit that does not depend on the tokenizer."""
    model.eval()
    start = tokenizer.eos_token_id if tokenizer.bos_token_id is None else tokenizer.bos_token_id
    nats = size = 0.0
    for line in (line[:200] for line in lines):
        ids = torch.tensor([[start, *tokenizer.encode(line, add_special_tokens=False)]])
        nats += model(input_ids=ids, labels=ids).loss.item() * (ids.shape[1] - 1)
        size += len(line.encode())
    return nats / math.log(2) / size


def train(model: torch.nn.Module, ids: list[int], steps: int, rate: float) -> None:
    model.train()
    optimizer = torch.optim.Adam((p for p in model.parameters() if p.requires_grad), lr=rate)
    stream = torch.tensor(ids)
    for _ in range(steps):
        starts = torch.randint(max(len(ids) - LENGTH, 1), (BATCH,))
        batch = torch.stack([stream[start : start + LENGTH] for start in starts])
        model(input_ids=batch, labels=batch).loss.backward()
        optimizer.step()
        optimizer.zero_grad()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "model", "text", "english":
        parser.add_argument(name, type=Path)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--rate", type=float, default=3e-3)
    parser.add_argument("--out", type=Path, help="save the trained model here")
    arguments = parser.parse_args()
    if arguments.out and arguments.out.resolve().is_relative_to(arguments.model.resolve()):
        parser.error("--out is the model's own folder; choose another")
    torch.manual_seed(0)

    tokenizer = AutoTokenizer.from_pretrained(arguments.model)
    base = AutoModelForCausalLM.from_pretrained(arguments.model, use_kernels=False)
    stored_type = base.dtype
    base.float()  # Adam makes float16 rows non-finite within a few steps.
    listed = json.loads((arguments.model / "new_tokens.json").read_bytes())
    new_ids = listed.get("untrained_ids") or listed["ids"]
    model = get_peft_model(base, TrainableTokensConfig(token_indices=new_ids))
    head = base.get_output_embeddings()
    if not base.config.tie_word_embeddings:  # PEFT trains the embedding, and a head tied to it.
        is_new = torch.zeros(len(head.weight), 1).index_fill(0, torch.tensor(new_ids), 1)
        head.weight.requires_grad_().register_hook(lambda gradient: gradient * is_new.to(gradient))
    text, english = (
        [line for line in path.read_text("utf-8").splitlines() if line.strip()]
        for path in (arguments.text, arguments.english)
    )
    if len(text) <= HELD_OUT:
        parser.error(f"{arguments.text} needs more than {HELD_OUT} lines")

    def report(moment: str) -> None:
        new, old = (bits_per_byte(model, tokenizer, each[:HELD_OUT]) for each in (text, english))
        print(f"bits per byte {moment}: new language {new:.3f}, English {old:.3f}", flush=True)

    report("before")
    ids = tokenizer.encode("\n".join(text[HELD_OUT:]), add_special_tokens=False, verbose=False)
    train(model, ids, arguments.steps, arguments.rate)
    report("after")
    if arguments.out:
        trained = model.merge_and_unload().to(stored_type)
        if not all(weight.isfinite().all() for weight in trained.parameters()):
            parser.error("some rows are not finite, so nothing was saved; lower --rate")
        # Saving the tokenizer again could change it, so its files are copied.
        of_the_weights = shutil.ignore_patterns("model*.safetensors*", "new_tokens.json")
        shutil.copytree(arguments.model, arguments.out, ignore=of_the_weights, dirs_exist_ok=True)
        trained.save_pretrained(arguments.out)


if __name__ == "__main__":
    main()
