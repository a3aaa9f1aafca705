"""The older layouts: BERT's vocab.txt, and GPT-2's vocab.json with merges.txt.

They hold only tables. The rest is asked of the `transformers` class that the configs name, and is
what is usual for the layout where they name none.
"""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from brahmic_verify import processes
from brahmic_verify.errors import InputError
from brahmic_verify.files import as_utf8, read_whole, sha256
from brahmic_verify.observe import auto
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import config, folder, known_patterns, ranks
from brahmic_verify.tokenizer.json_format import ConvertedTokenizer
from brahmic_verify.tokenizer.model import AddedToken, Json, TokenizerModel

_BERT_SPECIAL = ("[UNK]", "[SEP]", "[PAD]", "[CLS]", "[MASK]")
_SPEECH_CLASSES = re.compile(r"ctc|wav2vec|hubert|wavlm|data2vec-audio|unispeech")
_BPE_SPECIAL = ("<|endoftext|>", "<|startoftext|>", "<s>", "</s>", "<pad>", "<unk>", "<mask>")


def read_vocab_txt(path: Path, digest: str, content: bytes) -> TokenizerModel:
    lines = _lines(path, content)
    vocab = {line: id_ for id_, line in enumerate(lines)}
    settings = config.read_config(path.with_name("tokenizer_config.json"))
    unknown = config.literal_of((settings or {}).get("unk_token")) or "[UNK]"
    if unknown not in vocab and not any(line.startswith("##") for line in lines):
        raise InputError(
            f"{path} has no {unknown} and no ## piece, so it is no WordPiece vocabulary"
        )
    is_cased = any(line != line.lower() and not line.startswith(("[", "<")) for line in lines)
    chosen = settings if settings is not None else {"do_lower_case": not is_cased}
    document = {
        "normalizer": {
            "type": "BertNormalizer",
            "clean_text": True,
            "handle_chinese_chars": chosen.get("tokenize_chinese_chars", True),
            "strip_accents": chosen.get("strip_accents"),
            "lowercase": chosen.get("do_lower_case", True),
        },
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "decoder": {"type": "WordPiece", "prefix": "##", "cleanup": True},
        "added_tokens": _added_tokens(path.parent, vocab, _BERT_SPECIAL),
        "model": {
            "type": "WordPiece",
            "unk_token": unknown,
            "continuing_subword_prefix": "##",
            "max_input_chars_per_word": 100,
            "vocab": vocab,
        },
    }
    model = ConvertedTokenizer(path, digest, _as_its_class(document, path), format="vocab.txt")
    model.entries[:] = [(line, id_) for id_, line in enumerate(lines)]  # With any repeats.
    if settings is None:
        model.caveat = (
            f"a vocab.txt holds no settings, so it is read as {'cased' if is_cased else 'uncased'} "
            "BERT; put its tokenizer_config.json beside it"
        )
    return model


def read_vocab_json(path: Path, content: bytes, vocab: dict[str, int]) -> TokenizerModel:
    merges_path = path.with_name(path.name.replace("vocab.json", "merges.txt"))
    if not merges_path.exists() and _SPEECH_CLASSES.search(config.class_name(path.parent)):
        document = _characters(path, vocab)
        alphabet = ConvertedTokenizer(path, sha256(content), document, format="vocab.json")
        alphabet.spells_speech = True
        return alphabet
    if merges_path == path or not merges_path.exists():
        raise InputError(f"{path} is a vocab.json, and needs its merges.txt; put that beside it")
    listed = as_utf8(read_whole(merges_path), merges_path)
    lines = _lines(merges_path, listed)
    merges = [line for line in lines[lines[0].startswith("#version") :] if line]
    if wrong := next((merge for merge in merges if merge.count(" ") != 1), None):
        raise InputError(f"{merges_path}: the merge {show(wrong)} is not two tokens; correct it")
    if "Ġ" not in vocab:
        raise InputError(
            f"{path} is not byte-level, and its class decides how it splits text; "
            "save it with `transformers` and pass the tokenizer.json"
        )
    settings = _byte_level_stages(path.parent, vocab)
    document = settings | {
        "added_tokens": _added_tokens(path.parent, vocab, _BPE_SPECIAL),
        "model": settings["model"] | {"ignore_merges": False, "vocab": vocab, "merges": merges},
    }
    return ConvertedTokenizer(
        path, sha256(content + listed), _as_its_class(document, path), format="vocab.json"
    )


def _as_its_class(usual: Json, path: Path) -> Json:
    """Return the document with the stages and added tokens that `AutoTokenizer` gives it."""
    place = path.parent
    is_what_it_loads = folder.files_in(place, folder.TOKENIZER_FILES)[:1] == [path]
    settings = config.read_config(place / "tokenizer_config.json") or {}
    if not (is_what_it_loads and config.class_name(place)) or config.names_its_own_code(settings):
        return usual
    with tempfile.TemporaryDirectory() as stage, processes.Child() as child:
        folder.copy_files(place, folder.READ_BY_TRANSFORMERS, Path(stage))
        found = child.submit(auto.pipeline, Path(stage)).result()
    if not found or found["model"]["type"] != usual["model"]["type"]:
        return usual
    return found | {"model": usual["model"] | found["model"]}


def _characters(path: Path, vocab: dict[str, int]) -> Json:
    """Return the document of a speech model's alphabet, whose class has no `tokenizers` form."""
    settings = config.read_config(path.with_name("tokenizer_config.json")) or {}
    delimiter = config.literal_of(settings.get("word_delimiter_token")) or "|"
    space = {"type": "Replace", "pattern": {"String": delimiter}, "content": " "}
    each_character = {"pattern": {"Regex": r"[\s\S]"}, "behavior": "Isolated", "invert": False}
    cases = {
        c.lower(): c for c in vocab if len(c) == 1 and c.isupper() and settings.get("do_lower_case")
    }
    # The class saves the delimiter as special and the blank as ordinary, and treats neither so.
    added = _added_tokens(path.parent, vocab, [t for t in vocab if len(t) > 1])
    roles = config.special_literals(path.parent)
    added = [
        token | {"special": token["special"] or token["content"] in roles}
        for token in added
        if token["content"] != delimiter and len(token["content"]) > 1
    ]
    return {
        "normalizer": {
            "type": "Sequence",
            "normalizers": [
                space | {"pattern": {"String": old}, "content": new}
                for old, new in (cases | {" ": delimiter}).items()
            ],
        },
        "pre_tokenizer": {"type": "Split", **each_character},
        "decoder": {"type": "Sequence", "decoders": [space, {"type": "Fuse"}]},
        "added_tokens": added,
        "model": {
            "type": "WordLevel",
            "unk_token": config.literal_of(settings.get("unk_token")) or "<unk>",
            "vocab": vocab,
        },
    }


def _byte_level_stages(place: Path, vocab: dict[str, int]) -> Json:
    if "a</w>" in vocab:  # CLIP
        settings = ranks.byte_level_settings(known_patterns.CLIP)
        settings["pre_tokenizer"]["pretokenizers"][0] |= {"behavior": "Removed", "invert": True}
        settings["model"]["end_of_word_suffix"] = "</w>"
        steps = [{"type": "NFC"}, {"type": "Lowercase"}]
        return settings | {"normalizer": {"type": "Sequence", "normalizers": steps}}
    prefix = (config.read_config(place / "tokenizer_config.json") or {}).get("add_prefix_space")
    splitter = {"type": "ByteLevel", "add_prefix_space": bool(prefix), "trim_offsets": True}
    return ranks.byte_level_settings("") | {"pre_tokenizer": splitter, "post_processor": None}


def _lines(path: Path, content: bytes) -> list[str]:
    """Only LF, CRLF and CR end a line: U+2028 is a token in some vocabularies."""
    try:
        return [line.decode() for line in content.splitlines()]
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8; save it as UTF-8") from None


def _added_tokens(place: Path, vocab: dict[str, int], usual: Sequence[str]) -> list[Json]:
    named = [literal for literal in (*config.special_literals(place), *usual) if literal in vocab]
    added = {vocab[literal]: AddedToken(vocab[literal], literal) for literal in named}
    added |= {id_: AddedToken.of(id_, e) for id_, e in config.numbered_tokens(place).items()}
    return [asdict(added[id_]) for id_ in sorted(added)]
