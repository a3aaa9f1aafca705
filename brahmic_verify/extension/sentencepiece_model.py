"""A tokenizer.model that agrees with a tokenizer.json. llama.cpp's converter reads only that."""

import base64
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.gate.text.traits import spread_over
from brahmic_verify.probes import probes
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN
from brahmic_verify.tokenizer.sentencepiece_format import ModelProto, SentencePieceTokenizer

_WORDS_TRIED = 4000


def is_of_its_kind(model: TokenizerModel) -> bool:
    """Return whether a tokenizer works as SentencePiece does, with ▁ for a space."""
    has_the_algorithm = model.kind in ("BPE", "Unigram") and not model.byte_level
    return has_the_algorithm and model.bytes_of("▁") == b" "


def write(model: TokenizerModel) -> bytes | None:
    """Return the file, or None if `sentencepiece` would not give the tokenizer's IDs with it."""
    content = bytes(_as_proto(model).SerializeToString())
    try:
        written = SentencePieceTokenizer(model.path, "", content)
    except InputError:
        return None
    last = [token.decode(errors="ignore") for token in list(model.tokens.values())[-_WORDS_TRIED:]]
    words = [word.strip() for word in spread_over(last, _WORDS_TRIED // 4) if word.strip()]
    texts = [*probes("sentences").values(), *(f"a {word}" for word in words)]
    texts = [text for text in texts if not any(literal in text for literal in model.special)]
    pairs = zip(model.encode_batch(texts), written.encode_batch(texts), strict=True)
    # The two libraries join unknown characters differently, and break ties between scores so too.
    differing = sum(ours != theirs for ours, theirs in pairs if model.unknown_id not in ours)
    return content if differing <= len(texts) // 200 else None


def in_the_order_of_fairseq(content: bytes) -> bytes | None:
    """Return the file as XLM-R's kind has it, or None if its first tokens are not fairseq's.

    Whoever reads that file puts four special tokens in the place of its first three pieces.
    """
    proto = ModelProto()
    proto.ParseFromString(content)
    first = [piece.piece for piece in proto.pieces[:4]]
    if first != ["<s>", "<pad>", "</s>", "<unk>"]:
        return None
    kinds = ModelProto.SentencePiece
    del proto.pieces[1]
    for piece, text in zip(proto.pieces, ["<unk>", "<s>", "</s>"], strict=False):
        piece.piece = text
        piece.type = kinds.UNKNOWN if text == "<unk>" else kinds.CONTROL
    trainer = proto.trainer_spec
    trainer.unk_id, trainer.bos_id, trainer.eos_id, trainer.pad_id = 0, 1, 2, -1
    trainer.vocab_size = len(proto.pieces)
    return bytes(proto.SerializeToString())


def _as_proto(model: TokenizerModel) -> Any:
    proto = ModelProto()
    trainer, normalizer = proto.trainer_spec, proto.normalizer_spec
    trainer.model_type = trainer.BPE if model.kind == "BPE" else trainer.UNIGRAM
    trainer.byte_fallback = bool(model.settings["model"].get("byte_fallback"))
    surfaces = {id_: surface for surface, id_ in (model.added_ids | model.vocab).items()}
    scores = _scores_by_merge(model) if model.kind == "BPE" else model.scores
    for id_ in range(max(surfaces) + 1):
        surface = surfaces.get(id_, f"<gap{id_}>")
        kind = _kind(model, id_, surface) if id_ in surfaces else ModelProto.SentencePiece.UNUSED
        proto.pieces.add(piece=surface, score=scores.get(id_, 0.0), type=kind)
    trainer.vocab_size = len(proto.pieces)
    for role in "unk", "bos", "eos", "pad":
        literal = model.config_token(f"{role}_token") or {"bos": "<s>", "eos": "</s>"}.get(role)
        id_of_the_role = model.unknown_id if role == "unk" else model.id_of(literal or "")
        setattr(trainer, f"{role}_id", -1 if id_of_the_role is None else id_of_the_role)
        if id_of_the_role is not None:
            setattr(trainer, f"{role}_piece", surfaces[id_of_the_role])

    normalizer.name = "identity"
    for step in model.steps("normalizer"):
        if step.get("precompiled_charsmap"):
            normalizer.name = "user_defined"
            normalizer.precompiled_charsmap = base64.b64decode(step["precompiled_charsmap"])
    normalizer.add_dummy_prefix = "".join(model.pre_tokenize("a")).startswith("▁")
    normalizer.remove_extra_whitespaces = model.encode("a  b") == model.encode("a b")
    return proto


def _scores_by_merge(model: TokenizerModel) -> dict[int, float]:
    """Return minus the rank of each token's first merge. SentencePiece joins the highest first."""
    scores: dict[int, float] = {}
    for left, right in model.merges:
        scores.setdefault(model.vocab[left + right], -float(len(scores) + 1))
    lowest = -float(len(scores) + 1)
    return {id_: scores.get(id_, lowest) for id_ in model.vocab.values()}


def _kind(model: TokenizerModel, id_: int, surface: str) -> int:
    kinds = ModelProto.SentencePiece
    if id_ == model.unknown_id:
        return int(kinds.UNKNOWN)
    if BYTE_TOKEN.fullmatch(surface) and model.settings["model"].get("byte_fallback"):
        return int(kinds.BYTE)
    if surface in model.special:
        return int(kinds.CONTROL)
    # `tokenizers` looks for an added token before a space has become ▁, and merges make the rest.
    is_matched_whole = surface in model.added_ids and "▁" not in surface
    return int(kinds.USER_DEFINED if is_matched_whole else kinds.NORMAL)
