"""The patterns of well-known tokenizers, whose files do not hold them."""

from typing import NamedTuple

from brahmic_verify.tokenizer.ranks import O200K_PATTERN

_CONTRACTIONS = "'s|'t|'re|'ve|'m|'ll|'d"
GPT2 = rf"{_CONTRACTIONS}| ?\p{{L}}+| ?\p{{N}}+| ?[^\s\p{{L}}\p{{N}}]+|\s+(?!\S)|\s+"
LLAMA3 = (
    rf"(?i:{_CONTRACTIONS})|[^\r\n\p{{L}}\p{{N}}]?\p{{L}}+|\p{{N}}{{1,3}}"
    r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
QWEN2 = LLAMA3.replace(r"\p{N}{1,3}", r"\p{N}")
TEKKEN = O200K_PATTERN.replace(f"(?i:{_CONTRACTIONS})?", "").replace(r"\p{N}{1,3}", r"\p{N}")
CL100K = (
    r"'(?i:[sdmt]|ll|ve|re)|[^\r\n\p{L}\p{N}]?+\p{L}++|\p{N}{1,3}+"
    r"| ?[^\s\p{L}\p{N}]++[\r\n]*+|\s++$|\s*[\r\n]|\s+(?!\S)|\s"
)
CLIP = rf"{_CONTRACTIONS}|[\p{{L}}]+|[\p{{N}}]|[^\s\p{{L}}\p{{N}}]+"

O200K_SHA256 = "446a9538cb6c348e3516120d7c08b09f57c36495e2acfffe59a5bf8b0cfb1a2d"


class RankFile(NamedTuple):
    pattern: str
    special: dict[str, int]


def _numbered(first: int, names: str) -> dict[str, int]:
    return {f"<|{name}|>": id_ for id_, name in enumerate(names.split(), first)}


_LLAMA3_SPECIAL = (
    "begin_of_text end_of_text reserved_special_token_0 reserved_special_token_1 "
    "finetune_right_pad_id reserved_special_token_2 start_header_id end_header_id eom_id eot_id "
    "python_tag " + " ".join(f"reserved_special_token_{n}" for n in range(3, 248))
)
_GPT2_RANKS = RankFile(GPT2, _numbered(50_256, "endoftext"))
# By the SHA-256 of the file.
RANK_FILES = {
    O200K_SHA256: RankFile(
        O200K_PATTERN, _numbered(199_999, "endoftext") | _numbered(200_018, "endofprompt")
    ),
    "223921b76ee99bde995b7ff738513eef100fb51d18c93597a113bcffe865b2a7": RankFile(
        CL100K,
        _numbered(100_257, "endoftext fim_prefix fim_middle fim_suffix")
        | _numbered(100_276, "endofprompt"),
    ),
    "306cd27f03c1a714eca7108e03d66b7dc042abe8c258b44c199a7ed9838dd930": _GPT2_RANKS,  # r50k
    "94b5ca7dff4d00767bc256fdd1b27e5b17361d7b8a5f968547f9f23eb70d2069": _GPT2_RANKS,  # p50k
    "82e9d31979e92ab929cd544440f129d9ecd797b69e327f80f17e1c50d5551b55": RankFile(
        LLAMA3, _numbered(128_000, _LLAMA3_SPECIAL)
    ),
    # Whisper. Its language and time tokens differ from one model to the next.
    "b34b360dbb493e781e479794586d661700670d65564001f23024971d1f2fa126": RankFile(
        GPT2, _numbered(50_257, "endoftext startoftranscript")
    ),
}
