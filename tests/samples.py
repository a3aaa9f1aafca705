"""Small tokenizers and corpora, made on the spot. All text is model-written."""

import json
from pathlib import Path

import mistral_common
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers

from brahmic_verify.probes import probes
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.tokenizer import AddedToken, ranks
from brahmic_verify.tokenizer.sentencepiece_format import ModelProto

BYTES = [bytes([byte]) for byte in range(256)]
SENTENCES = probes("sentences")
CONFIG = {
    "tokenizer_class": "PreTrainedTokenizerFast",
    "bos_token": "<|bos|>",
    "eos_token": "<|eos|>",
}


def document(words=("ab", "abc", " a", "th", "the"), special=("<|bos|>", "<|eos|>")):
    """A sound byte-level tokenizer.json, as plain values that a test can damage."""
    ranked = BYTES + [word if isinstance(word, bytes) else word.encode() for word in words]
    added = [AddedToken(id_, name) for id_, name in enumerate(special, len(ranked))]
    vocab = {to_surface(token): id_ for id_, token in enumerate(ranked)}
    settings = ranks.byte_level_settings(ranks.O200K_PATTERN)
    return json.loads(json.dumps(ranks.document(settings, vocab, ranks.all_splits(ranked), added)))


def save(folder: Path, doc=None, config=None) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "tokenizer.json"
    path.write_text(doc if isinstance(doc, str) else json.dumps(doc or document()), "utf-8")
    if config is not None:
        (folder / "tokenizer_config.json").write_text(json.dumps(config))
    return path


def add_token(doc, content, *, id_=None, in_vocab=False, special=False, **flags):
    vocab = doc["model"]["vocab"]
    id_ = max(*vocab.values(), *(t["id"] for t in doc["added_tokens"])) + 1 if id_ is None else id_
    doc["added_tokens"].append(vars(AddedToken(id_, content, special, **flags)))
    if in_vocab:
        vocab[content] = id_


def add_entry(doc, token):
    vocab = doc["model"]["vocab"]
    vocab[to_surface(token) if isinstance(token, bytes) else token] = max(vocab.values()) + 1


def rename(doc, old, new):
    """Give an entry's ID to another surface, and drop the merges that need the old one."""
    model = doc["model"]
    model["vocab"][new] = model["vocab"].pop(old)
    model["merges"] = [m for m in model["merges"] if old not in (*m, "".join(m))]
    for token in doc["added_tokens"]:
        if token["content"] == old:
            token["content"] = new


def set_pattern(doc, pattern):
    doc["pre_tokenizer"]["pretokenizers"][0]["pattern"] = {"Regex": pattern}


def trained(kind: str, texts=None) -> Tokenizer:
    """A tokenizer of another family, trained by the library itself."""
    options = {"vocab_size": 500, "special_tokens": ["[UNK]"], "show_progress": False}
    if kind == "WordPiece":
        tokenizer = Tokenizer(models.WordPiece(unk_token="[UNK]"))
        tokenizer.pre_tokenizer, tokenizer.decoder = (
            pre_tokenizers.Whitespace(),
            decoders.WordPiece(),
        )
        trainer = trainers.WordPieceTrainer(**options)
    elif kind == "Unigram":
        tokenizer, trainer = (
            Tokenizer(models.Unigram()),
            trainers.UnigramTrainer(unk_token="[UNK]", **options),
        )
    else:
        tokenizer, trainer = (
            Tokenizer(models.BPE(unk_token="[UNK]")),
            trainers.BpeTrainer(**options),
        )
    if kind in ("Unigram", "Metaspace"):
        tokenizer.pre_tokenizer, tokenizer.decoder = (
            pre_tokenizers.Metaspace(),
            decoders.Metaspace(),
        )
    texts = list(texts or SENTENCES.values()) * 3
    tokenizer.train_from_iterator(
        [t for text in texts for t in text.split()] if kind == "Bare" else texts, trainer
    )
    return tokenizer


def sentencepiece_model() -> ModelProto:
    """Mistral's first SentencePiece model, with only its characters and its commonest pieces."""
    path = Path(*mistral_common.__path__, "data", "tokenizer.model.v1")
    model = ModelProto.FromString(path.read_bytes())
    characters = [each for each in model.pieces[1000:] if len(each.piece) == 1]
    del model.pieces[1000:]
    model.pieces.extend(characters)
    return model


def save_sentencepiece(folder: Path, model=None, **settings) -> Path:
    path = folder / "tokenizer.model"
    path.write_bytes((model or sentencepiece_model()).SerializeToString())
    config = {"tokenizer_class": "LlamaTokenizer"} | settings
    (folder / "tokenizer_config.json").write_text(json.dumps(config))
    return path


def records(times=1):
    return [
        {"text": f"{text} {n}", "language": code, "source": f"source-{n % 2}"}
        for n in range(times)
        for code, text in SENTENCES.items()
    ]


def write_jsonl(path: Path, rows) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows), "utf-8")
    return path
