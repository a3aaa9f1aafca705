"""Sound folders of tiny random models, saved by the libraries themselves. Text is model-written."""

import json
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import torch
import transformers as hf
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers

SENTENCES = ["the rain is due soon after noon", "a dry wind came over the hills", "keep it short"]
LETTERS = "abcdefghijklmnopqrstuvwxyz"
SIZES = {
    "hidden_size": 16,
    "intermediate_size": 24,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
}
OF_BOTH_HALVES = {"d_model": 16} | {
    f"{half}_{name}": size
    for half in ("encoder", "decoder")
    for name, size in {"layers": 1, "attention_heads": 2, "ffn_dim": 24}.items()
}
OF_IMAGES = SIZES | {"image_size": 16, "patch_size": 4}
LONGEST = 64
TEMPLATE = (
    "{% for m in messages %}<|turn|>{{ m.role }}\n"
    "{% if m.content is string %}{{ m.content }}{% else %}{% for part in m.content %}"
    "{{ '<image>' if part.type == 'image' else part.text }}{% endfor %}{% endif %}<|end|>"
    "{% endfor %}{% if add_generation_prompt %}<|turn|>assistant\n{% endif %}"
)


def _byte_level(special: list[str]) -> Tokenizer:
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    alphabet = pre_tokenizers.ByteLevel.alphabet()
    trainer = trainers.BpeTrainer(
        vocab_size=290, special_tokens=special, initial_alphabet=alphabet, show_progress=False
    )
    tokenizer.train_from_iterator(SENTENCES, trainer)
    return tokenizer


def _tables(special: list[str]) -> dict[str, Any]:
    """Return the arguments of a class that builds a byte-level BPE from its tables."""
    model = json.loads(_byte_level(special).to_str())["model"]
    return {"vocab": model["vocab"], "merges": list(map(tuple, model["merges"]))}


def _chat_tokenizer(*more: str) -> Any:
    return hf.PreTrainedTokenizerFast(
        tokenizer_object=_byte_level(["<|pad|>", "<|bos|>", "<|end|>", "<|turn|>", *more]),
        pad_token="<|pad|>",
        bos_token="<|bos|>",
        eos_token="<|end|>",
        chat_template=TEMPLATE,
        model_max_length=LONGEST,
    )


def _word_pieces(kind: Any) -> Any:
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *LETTERS, *".,", "rain", "the"]
    tokens += [f"##{letter}" for letter in LETTERS]
    return kind(vocab={token: id_ for id_, token in enumerate(tokens)}, model_max_length=LONGEST)


def _ids(tokenizer: Any) -> dict[str, Any]:
    """Return the settings that a model takes from its tokenizer."""
    roles = {
        key: getattr(tokenizer, key) for key in ("bos_token_id", "eos_token_id", "pad_token_id")
    }
    return {"vocab_size": len(tokenizer), **roles}


def _save(folder: Path, architecture: str, companion: Any, **settings: Any) -> Any:
    """Save a model beside its tokenizer or processor, and return the model."""
    kind = getattr(hf, architecture)
    torch.manual_seed(0)
    model = kind(kind.config_class(**settings))
    model.save_pretrained(folder)
    companion.save_pretrained(folder)
    return model


def _text_model(folder: Path, architecture: str, tokenizer: Any, **settings: Any) -> Any:
    settings = SIZES | _ids(tokenizer) | {"max_position_embeddings": LONGEST} | settings
    return _save(folder, architecture, tokenizer, **settings)


def chat(folder: Path) -> None:
    _text_model(folder, "LlamaForCausalLM", _chat_tokenizer())


def sharded_experts(folder: Path) -> None:
    settings = {"num_key_value_heads": 1, "num_local_experts": 4}
    model = _text_model(folder, "MixtralForCausalLM", _chat_tokenizer(), **settings)
    (folder / "model.safetensors").unlink()
    model.save_pretrained(folder, max_shard_size="30KB")


def completion(folder: Path) -> None:
    tokenizer = hf.GPT2Tokenizer(**_tables(["<|endoftext|>"]), model_max_length=LONGEST)
    sizes = {"n_embd": 16, "n_layer": 2, "n_head": 2, "n_positions": LONGEST}
    _save(folder, "GPT2LMHeadModel", tokenizer, **sizes, **_ids(tokenizer))


def classifier(folder: Path) -> None:
    tokenizer = _word_pieces(hf.BertTokenizer)
    _text_model(folder, "BertForSequenceClassification", tokenizer, num_labels=3)


def tagger(folder: Path) -> None:
    tokenizer = _word_pieces(hf.BertTokenizer)
    _text_model(folder, "ElectraForTokenClassification", tokenizer, embedding_size=8, num_labels=5)


def question_answering(folder: Path) -> None:
    tokenizer = _word_pieces(hf.DistilBertTokenizer)
    sizes = {"dim": 16, "hidden_dim": 24, "n_layers": 2, "n_heads": 2}
    settings = sizes | _ids(tokenizer) | {"max_position_embeddings": LONGEST}
    _save(folder, "DistilBertForQuestionAnswering", tokenizer, **settings)


def masked(folder: Path) -> None:
    tables = _tables(["<s>", "<pad>", "</s>", "<unk>", "<mask>"])
    tokenizer = hf.RobertaTokenizer(**tables, model_max_length=LONGEST)
    settings = {"max_position_embeddings": LONGEST + 2, "type_vocab_size": 1}
    _text_model(folder, "RobertaForMaskedLM", tokenizer, **settings)


def summariser(folder: Path) -> None:
    pieces = ["<pad>", "</s>", "<unk>", "▁", *LETTERS, "▁rain"]
    tokenizer = hf.T5Tokenizer(vocab=[(piece, -1.0) for piece in pieces], extra_ids=0)
    sizes = {"d_model": 16, "d_ff": 24, "d_kv": 8, "num_layers": 2, "num_heads": 2}
    settings = sizes | _ids(tokenizer) | {"decoder_start_token_id": 0}
    _save(folder, "T5ForConditionalGeneration", tokenizer, **settings)


def translator(folder: Path) -> None:
    pieces = ["<s>", "<pad>", "</s>", "<unk>", "▁", *LETTERS, "ra"]
    tokenizer = hf.NllbTokenizer(
        vocab={piece: id_ for id_, piece in enumerate(pieces)},
        merges=[("r", "a")],
        extra_special_tokens=["eng_Latn", "hin_Deva"],
        model_max_length=LONGEST,
    )
    settings = OF_BOTH_HALVES | _ids(tokenizer) | {"max_position_embeddings": LONGEST}
    _save(folder, "M2M100ForConditionalGeneration", tokenizer, **settings)


def transcriber(folder: Path) -> None:
    tokenizer = hf.WhisperTokenizer(**_tables([]), pad_token="<|endoftext|>")
    names = ["startoftranscript", "en", "zh", "translate", "transcribe", "notimestamps"]
    tokenizer.add_special_tokens({"extra_special_tokens": [f"<|{name}|>" for name in names]})
    ids = {name: tokenizer.convert_tokens_to_ids(f"<|{name}|>") for name in names}
    tokenizer.set_prefix_tokens()
    extractor = hf.WhisperFeatureExtractor(feature_size=8, chunk_length=1)
    roles = _ids(tokenizer) | {"decoder_start_token_id": ids["startoftranscript"]}
    settings = {"num_mel_bins": 8, "max_source_positions": 50, "max_target_positions": LONGEST}
    settings |= OF_BOTH_HALVES | roles
    processor = hf.WhisperProcessor(extractor, tokenizer)
    _save(
        folder, "WhisperForConditionalGeneration", processor, begin_suppress_tokens=None, **settings
    )
    del roles["vocab_size"]
    hf.GenerationConfig(
        **roles,
        is_multilingual=True,
        lang_to_id={f"<|{code}|>": ids[code] for code in ("en", "zh")},
        task_to_id={task: ids[task] for task in ("translate", "transcribe")},
        no_timestamps_token_id=ids["notimestamps"],
    ).save_pretrained(folder)


def speller(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tokens = ["<pad>", "<s>", "</s>", "<unk>", "|", *LETTERS]
    (folder / "vocab.json").write_text(json.dumps({token: id_ for id_, token in enumerate(tokens)}))
    tokenizer = hf.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"))
    processor = hf.Wav2Vec2Processor(hf.Wav2Vec2FeatureExtractor(), tokenizer)
    settings = {"conv_dim": [8, 8], "conv_stride": [20, 16], "conv_kernel": [20, 16]}
    _save(folder, "Wav2Vec2ForCTC", processor, **SIZES, **_ids(tokenizer), **settings)


def _image_processor() -> Any:
    return hf.CLIPImageProcessor(size={"shortest_edge": 16}, crop_size={"height": 16, "width": 16})


def image_chat(folder: Path) -> None:
    tokenizer = _chat_tokenizer("<image>")
    processor = hf.LlavaProcessor(
        _image_processor(),
        tokenizer,
        patch_size=4,
        vision_feature_select_strategy="default",
        num_additional_image_tokens=1,
        chat_template=TEMPLATE,
    )
    _save(
        folder,
        "LlavaForConditionalGeneration",
        processor,
        text_config=hf.LlamaConfig(**SIZES, **_ids(tokenizer)),
        vision_config=hf.CLIPVisionConfig(**OF_IMAGES),
        image_token_index=tokenizer.convert_tokens_to_ids("<image>"),
    )


def image_search(folder: Path) -> None:
    alphabet = sorted(pre_tokenizers.ByteLevel.alphabet())
    merges = list(product(LETTERS, repeat=2))  # Enough to show that it was trained in lower case.
    tokens = [*alphabet, *(f"{each}</w>" for each in alphabet), *map("".join, merges)]
    tokens += ["<|startoftext|>", "<|endoftext|>"]
    vocab = {token: id_ for id_, token in enumerate(tokens)}
    tokenizer = hf.CLIPTokenizer(vocab=vocab, merges=merges, model_max_length=LONGEST)
    of_texts = SIZES | _ids(tokenizer) | {"max_position_embeddings": LONGEST}
    processor = hf.CLIPProcessor(_image_processor(), tokenizer)
    settings = {"text_config": of_texts, "vision_config": dict(OF_IMAGES), "projection_dim": 8}
    _save(folder, "CLIPModel", processor, **settings)


def adapter(folder: Path) -> None:
    import peft

    chat(folder / "base")
    base = hf.AutoModelForCausalLM.from_pretrained(folder.absolute() / "base")
    lora = peft.LoraConfig(
        r=4, task_type="CAUSAL_LM", target_modules=["q_proj", "v_proj"], init_lora_weights=False
    )
    peft.get_peft_model(base, lora).save_pretrained(folder, save_embedding_layers=False)
    _chat_tokenizer().save_pretrained(folder)


KINDS: dict[str, Callable[[Path], None]] = {
    make.__name__: make
    for make in (
        *(chat, sharded_experts, completion, classifier, tagger, question_answering, masked),
        *(summariser, translator, transcriber, speller, image_chat, image_search, adapter),
    )
}
