"""Load a transplanted model in `transformers`, and compare its logits. Needs the `torch` extra.

python benchmarks/transplanting.py
"""

import tempfile
from pathlib import Path

import torch
from harness import installed, run
from transformers import AutoModelForCausalLM, AutoTokenizer, LlamaConfig

import brahmic_verify
from brahmic_verify.probes import probes

# Recipe `extended` stands for a trained model's tokenizer, which gains superwords.
RECIPE = """format = 1
base = "base"
scripts = ["Oriya", "Devanagari"]
slots = 2000
superwords = true
"""
LAYOUTS = {
    "untied, float32": {"tied": False, "dtype": torch.float32, "padding": 0, "shard": "1GB"},
    "tied, bfloat16, padded, sharded": {
        "tied": True,
        "dtype": torch.bfloat16,
        "padding": 128,
        "shard": "1MB",
    },
}


def save_model(folder: Path, *, tied: bool, dtype: torch.dtype, padding: int, shard: str) -> None:
    tokenizer = AutoTokenizer.from_pretrained(brahmic_verify.build("extended", folder).folder)
    config = LlamaConfig(
        vocab_size=len(tokenizer) + padding,
        hidden_size=32,
        intermediate_size=64,
        num_hidden_layers=2,
        num_attention_heads=4,
        tie_word_embeddings=tied,
        **{
            f"{role}_token_id": getattr(tokenizer, f"{role}_token_id")
            for role in ("bos", "eos", "pad")
        },
    )
    torch.manual_seed(0)
    AutoModelForCausalLM.from_config(config).to(dtype).save_pretrained(folder, max_shard_size=shard)


def logits_by_token(folder: Path, text: str, tokens: list[str]) -> tuple[list[str], torch.Tensor]:
    tokenizer = AutoTokenizer.from_pretrained(folder)
    with torch.no_grad():
        logits = AutoModelForCausalLM.from_pretrained(folder)(
            **tokenizer(text, return_tensors="pt")
        ).logits
    return tokenizer.tokenize(text), logits[0][:, tokenizer.convert_tokens_to_ids(tokens)]


def main(scratch: Path) -> None:
    brahmic_verify.build("extended", scratch / "base")
    (scratch / "recipe.toml").write_text(RECIPE)
    built = brahmic_verify.build(scratch / "recipe.toml", scratch / "built").folder
    print(
        "| Model | Seconds | Kept tokens | Largest difference in their logits | Passes the gate |"
    )
    print("| --- | --: | --: | --: | --- |")
    for number, (name, layout) in enumerate(LAYOUTS.items()):
        before, after = scratch / f"before-{number}", scratch / f"after-{number}"
        save_model(before, **layout)
        cost = run(
            [
                installed("brahmic-verify"),
                "transplant",
                before,
                "--tokenizer",
                built,
                "--out",
                after,
            ]
        )
        old, new = (AutoTokenizer.from_pretrained(folder).get_vocab() for folder in (before, after))
        kept, text = sorted(old.keys() & new.keys()), probes("sentences")["en"]
        (cut, expected), (new_cut, found) = (
            logits_by_token(f, text, kept) for f in (before, after)
        )
        assert cut == new_cut, "the text is not cut as before"
        gap, sound = (expected - found).abs().max().item(), brahmic_verify.check(after).passed
        print(f"| {name} | {cost.seconds:.1f} | {len(kept):,} | {gap:g} | {sound} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
