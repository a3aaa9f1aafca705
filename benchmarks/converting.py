"""Whether extended tokenizers keep their IDs in llama.cpp, converted and set up as we advise.

python benchmarks/converting.py DATA_FOLDER LLAMA_CPP_SOURCE

It needs the extras `gguf` and `torch`. The second folder has convert_hf_to_gguf.py.
"""

import json
import sys
import tempfile
import unicodedata
from pathlib import Path

from extending import BASES, unpacked
from harness import installed, run
from transformers import AutoTokenizer

import brahmic_verify
from brahmic_verify.assets import Store
from brahmic_verify.observe import llama

ARCHITECTURES = {
    "Llama-3.1": ("llama", "LlamaForCausalLM"),
    "Qwen3": ("qwen3", "Qwen3ForCausalLM"),
    "Mistral v0.3": ("mistral", "MistralForCausalLM"),
    "Gemma-3": ("gemma3_text", "Gemma3ForCausalLM"),
}
SIZES = {
    "hidden_size": 64,
    "intermediate_size": 64,
    "num_hidden_layers": 1,
    "num_attention_heads": 1,
    "num_key_value_heads": 1,
    "max_position_embeddings": 2048,
    "sliding_window": 512,
    "rms_norm_eps": 1e-5,
}


def converted(name: str, base: Path, language: str, script: Path) -> tuple[Path, Path, str | None]:
    """Return the extended folder, its GGUF file, and the pre-tokenizer that was set in that."""
    if not (base / "config.json").exists():
        kind, architecture = ARCHITECTURES[name]
        config = {"model_type": kind, "architectures": [architecture], **SIZES}
        (base / "config.json").write_text(json.dumps(config))
    extended = brahmic_verify.extend(base, language, f"{base} extended", add=4000)
    file, pre = Path(f"{base}.gguf"), extended.gguf_pre_tokenizer
    run([sys.executable, script, extended.folder, "--vocab-only", "--outfile", file])
    if pre:
        fixed = file.with_suffix(".fixed.gguf")
        run([installed("gguf-new-metadata"), "--pre-tokenizer", pre, "--force", file, fixed])
        file = fixed
    return extended.folder, file, pre


def main(data: Path, source: Path, scratch: Path) -> None:
    store = Store(data)
    print("| Base | Set | The new language | English | HumanEval |")
    print("| --- | --- | --: | --: | --: |")
    for name in ARCHITECTURES:
        place, language, _ = BASES[name]
        base = unpacked(data / place, scratch / name.replace(".", ""))
        folder, file, pre = converted(name, base, language, source / "convert_hf_to_gguf.py")
        tokenizer, cells = AutoTokenizer.from_pretrained(folder), [name, pre or "nothing"]
        for corpus in ("flores200", language), ("flores200", "en"), ("humaneval",):
            texts = [unicodedata.normalize("NFC", text) for text in store.corpus(*corpus).documents]
            expected = tokenizer(texts, add_special_tokens=False).input_ids
            found = llama.encode(llama.Source(file, ""), texts)
            same = sum(ours == theirs for ours, theirs in zip(expected, found, strict=True))
            cells.append(f"{same:,} of {len(texts):,}")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), Path(folder))
