"""What a user of each kind of model would write. Nothing here comes from brahmic-verify.

Each script raises if the folder does not work, and otherwise returns an output to compare.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers as hf
from PIL import Image

TEXTS = ["the wind came over the hills", "a dry day"]
QUESTION = [{"role": "user", "content": "is it dry"}]
SOUND = np.sin(np.arange(12_000, dtype=np.float32) / 9)
IMAGE = Image.linear_gradient("L").resize((40, 30)).convert("RGB")


def _chat_with(folder: Path, model: Any) -> Any:
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    inputs = tokenizer.apply_chat_template(
        QUESTION, add_generation_prompt=True, return_tensors="pt"
    )
    tokenizer.decode(model.generate(**inputs, max_new_tokens=3)[0])
    batch = tokenizer(TEXTS, padding=True, truncation=True, return_tensors="pt")
    return model(**batch, labels=batch["input_ids"]).logits


def chat(folder: Path) -> Any:
    return _chat_with(folder, hf.AutoModelForCausalLM.from_pretrained(folder))


def adapter(folder: Path) -> Any:
    import peft

    return _chat_with(folder, peft.AutoPeftModelForCausalLM.from_pretrained(folder))


def completion(folder: Path) -> Any:
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    model = hf.AutoModelForCausalLM.from_pretrained(folder)
    inputs = tokenizer(TEXTS[0], return_tensors="pt")
    tokenizer.decode(model.generate(**inputs, max_new_tokens=3)[0])
    return model(**inputs).logits


def _on_pairs(folder: Path, auto_class: Any) -> Any:
    tokenizer, model = hf.AutoTokenizer.from_pretrained(folder), auto_class.from_pretrained(folder)
    return model(**tokenizer(TEXTS, TEXTS, padding=True, truncation=True, return_tensors="pt"))[0]


def masked(folder: Path) -> Any:
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    model = hf.AutoModelForMaskedLM.from_pretrained(folder)
    texts = [f"a {tokenizer.mask_token} day", " ".join(TEXTS * 40)]
    return model(**tokenizer(texts, padding=True, truncation=True, return_tensors="pt")).logits


def summariser(folder: Path, **languages: str) -> Any:
    tokenizer = hf.AutoTokenizer.from_pretrained(folder, **languages)
    model = hf.AutoModelForSeq2SeqLM.from_pretrained(folder)
    batch = tokenizer(TEXTS, text_target=TEXTS, padding=True, return_tensors="pt")
    tokenizer.batch_decode(model.generate(batch["input_ids"], max_new_tokens=3))
    return model(**batch).logits


def transcriber(folder: Path) -> Any:
    processor = hf.AutoProcessor.from_pretrained(folder)
    model = hf.AutoModelForSpeechSeq2Seq.from_pretrained(folder)
    inputs = processor(SOUND, sampling_rate=16_000, return_tensors="pt")
    written = model.generate(**inputs, language="zh", task="transcribe", max_new_tokens=3)
    processor.batch_decode(written, skip_special_tokens=True)
    return model(
        **inputs, labels=processor.tokenizer(TEXTS[1], return_tensors="pt").input_ids
    ).logits


def speller(folder: Path) -> Any:
    processor = hf.AutoProcessor.from_pretrained(folder)
    model = hf.AutoModelForCTC.from_pretrained(folder)
    inputs = processor(SOUND, sampling_rate=16_000, return_tensors="pt")
    logits = model(**inputs, labels=processor(text=TEXTS[1], return_tensors="pt").input_ids).logits
    processor.batch_decode(logits.argmax(-1))
    return logits


def image_chat(folder: Path) -> Any:
    processor = hf.AutoProcessor.from_pretrained(folder)
    model = hf.AutoModelForImageTextToText.from_pretrained(folder)
    parts = [{"type": "image"}, {"type": "text", "text": "is it dry"}]
    prompt = processor.apply_chat_template([{"role": "user", "content": parts}])
    inputs = processor(images=IMAGE, text=prompt, return_tensors="pt")
    processor.batch_decode(model.generate(**inputs, max_new_tokens=3))
    return model(**inputs).logits


def image_search(folder: Path) -> Any:
    processor, model = (
        hf.AutoProcessor.from_pretrained(folder),
        hf.AutoModel.from_pretrained(folder),
    )
    inputs = processor(text=TEXTS, images=IMAGE, padding=True, return_tensors="pt")
    return model(**inputs).logits_per_image


_SCRIPTS: dict[str, Callable[[Path], Any]] = {
    "chat": chat,
    "sharded_experts": chat,
    "completion": completion,
    "classifier": lambda folder: _on_pairs(folder, hf.AutoModelForSequenceClassification),
    "tagger": lambda folder: _on_pairs(folder, hf.AutoModelForTokenClassification),
    "question_answering": lambda folder: _on_pairs(folder, hf.AutoModelForQuestionAnswering),
    "masked": masked,
    "summariser": summariser,
    "translator": lambda folder: summariser(folder, src_lang="eng_Latn", tgt_lang="hin_Deva"),
    "transcriber": transcriber,
    "speller": speller,
    "image_chat": image_chat,
    "image_search": image_search,
    "adapter": adapter,
}


def run(kind: str, folder: Path) -> Any:
    """Return what the script of this kind of model gives."""
    torch.manual_seed(0)
    with torch.no_grad():
        return _SCRIPTS[kind](folder)
