"""What `transformers.AutoTokenizer` makes of the file and the configs beside it."""

import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brahmic_verify.diagnose.pipeline import texts_around
from brahmic_verify.diagnose.post_processor import Frame, frame, frame_of
from brahmic_verify.errors import first_line, panics_as_errors
from brahmic_verify.files import as_utf8, read_whole
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel

# Only data is staged, so the tokenizer's own code is out of reach even by accident.
_CONFIGS = ("tokenizer_config.json", "special_tokens_map.json", "added_tokens.json", "config.json")


@dataclass(frozen=True)
class AutoLoad:
    error: str | None = None
    class_name: str = ""
    disagreement: str | None = None
    roles: dict[str, tuple[str | None, int | None]] = field(default_factory=dict)  # Text and ID.
    inserted: Frame = ([], [])  # By default.


def needs_own_code(model: TokenizerModel) -> bool:
    return "auto_map" in (model.config or {})


def load_with_transformers(model: TokenizerModel, texts: Sequence[str]) -> AutoLoad:
    reference = model.backend
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Path(scratch, "tokenizer.json").write_bytes(model.tokenizer_json())
        for config in (model.path.with_name(name) for name in _CONFIGS):
            if config.is_file():
                Path(scratch, config.name).write_bytes(as_utf8(read_whole(config), config))
        from transformers import AutoTokenizer

        try:
            auto: Any = AutoTokenizer.from_pretrained(
                scratch, local_files_only=True, trust_remote_code=False
            )
            with panics_as_errors():
                disagreement = _disagreement(auto, model, [*texts, *texts_around(model.added)])
                inserted = frame_of(auto.encode("a", add_special_tokens=False), auto.encode("a"))
        except Exception as error:
            return AutoLoad(first_line(error).replace(scratch, str(model.path.parent)))
    if disagreement is None and inserted != (bare := frame(model)):
        disagreement = f"it puts {inserted} around a text, and the bare file {bare}"
    if disagreement is None and len(auto) != reference.get_vocab_size():
        extra = sorted(set(auto.get_vocab()) - set(reference.get_vocab()))
        disagreement = (
            f"it has {len(auto):,} tokens, not {reference.get_vocab_size():,}: {extra[:3]}"
        )
    roles = {
        role: (getattr(auto, f"{role}_token"), getattr(auto, f"{role}_token_id"))
        for role in ("bos", "eos", "pad")
    }
    return AutoLoad(None, type(auto).__name__, disagreement, roles, inserted)


def _disagreement(auto: Any, model: TokenizerModel, texts: Sequence[str]) -> str | None:
    def describe(text: str) -> str | None:
        ours = model.encode(text)
        theirs = auto.encode(text, add_special_tokens=False, verbose=False)
        if theirs != ours:
            return f"{show(text)} is {theirs[:8]} there and {ours[:8]} with the bare file"
        if (decoded := auto.decode(ours)) != model.decode(ours):
            return f"{show(text)} decodes to {show(decoded)} there"
        return None

    text = next(filter(describe, texts), None)
    return None if text is None else describe(shrink(text, lambda t: describe(t) is not None))
