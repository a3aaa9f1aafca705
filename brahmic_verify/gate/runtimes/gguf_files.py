"""The GGUF files that a run is about, each with the tokenizer that it should match."""

from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from brahmic_verify.errors import InputError
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.measure.difference import is_another_tokenizer
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.staging import Staging
from brahmic_verify.tokenizer import TokenizerModel, folder, load


class GgufPair(NamedTuple):
    gguf: TokenizerModel
    source: CheckContext | None  # What it was converted from, if that is at hand.


def gguf_paths(model: TokenizerModel) -> list[Path]:
    """Return the GGUF file under test, or else those that lie beside the tokenizer."""
    if model.format == "gguf":
        return [model.path]
    beside = folder.files_in(model.path.parent, ["*.gguf"])
    # macOS leaves a hidden `._NAME` beside each file on some disks.
    return [path for path in beside if not path.name.startswith(".")]


def load_gguf(context: CheckContext, path: Path) -> TokenizerModel:
    """Return a GGUF file's tokenizer, which is read once. Raises InputError if it has none."""
    if path == context.model.path:
        return context.model
    return context.cached_in_process("gguf", str(path), compute=lambda: load(path))


def own_ggufs(context: CheckContext) -> list[TokenizerModel]:
    """Return each GGUF file that holds this tokenizer."""
    found = []
    for path in gguf_paths(context.model):
        with suppress(InputError):  # `gguf_files_are_whole` reports it.
            gguf = load_gguf(context, path)
            if gguf is context.model or not is_another_tokenizer(gguf, context.model):
                found.append(gguf)
    return found


def gguf_pairs(context: RunContext) -> list[GgufPair]:
    """Return each GGUF file of this tokenizer with its source."""
    return context.cached_in_process("gguf pairs", compute=lambda: _find_pairs(context))


def require_gguf_pairs(context: RunContext) -> list[GgufPair]:
    """Return each GGUF file of this tokenizer with its source, or end a check that has none."""
    pairs = gguf_pairs(context)
    if gguf_paths(context.model):
        context.require(pairs, "no GGUF file beside it holds this tokenizer")
    context.require(pairs, "it has no GGUF file")
    return pairs


def _find_pairs(context: RunContext) -> list[GgufPair]:
    model = context.model
    if model.format == "gguf":
        return [GgufPair(model, _source_of_the_gguf(context))]
    distinct = {}  # A model's quantised copies have one tokenizer.
    for gguf in own_ggufs(context):
        distinct[_identity(gguf)] = gguf
    return [GgufPair(gguf, context) for gguf in distinct.values()]


def _identity(gguf: TokenizerModel) -> str:
    """Return what two files share if every check of their tokenizer finds the same in both."""
    return str([gguf.fingerprint, gguf.header, gguf.config, gguf.tensor_rows])


def in_every_copy(context: CheckContext, edits: Sequence[Edit]) -> list[Edit]:
    """Return the edits, with those of a GGUF file repeated for its other quantisations."""
    identities = {gguf.path.name: _identity(gguf) for gguf in own_ggufs(context)}
    repeated = []
    for edit in edits:
        copies = [name for name, each in identities.items() if each == identities.get(edit.file)]
        repeated += [replace(edit, file=name) for name in copies or [edit.file]]
    return repeated


def _source_of_the_gguf(context: RunContext) -> CheckContext | None:
    """Return the baseline, or else a tokenizer beside the file, if it is the same tokenizer."""
    model = context.model
    if context.baseline:
        return None if is_another_tokenizer(context.baseline.model, model) else context.baseline
    for other in _loadable(folder.files_in(model.path.parent, folder.TOKENIZER_FILES)):
        if not is_another_tokenizer(other, model):
            return CheckContext(context.staging.resources.enter_context(closing(Staging(other))))
    return None


def _loadable(paths: Iterable[Path]) -> list[TokenizerModel]:
    found = []
    for path in paths:
        with suppress(InputError):
            found.append(load(path))
    return found


def to_the_sources_id(pair: GgufPair, role: str) -> list[Edit]:
    """Return the edit that gives a GGUF file its source's `bos` or `eos`, if that has one."""
    literal = pair.source.model.config_token(f"{role}_token") if pair.source else None
    id_ = pair.gguf.id_of(literal) if literal else None
    if id_ is None or role not in ("bos", "eos"):
        return []
    return [Edit(pair.gguf.path.name, (f"tokenizer.ggml.{role}_token_id",), id_)]
