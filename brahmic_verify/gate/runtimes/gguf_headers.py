"""Checks on the header of a GGUF file, beside the tokenizer that it was made from."""

from dataclasses import replace
from pathlib import Path

from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.files import read_errors, reject_stand_ins
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.runtimes import pre_tokenizers
from brahmic_verify.gate.runtimes.gguf_files import (
    GgufPair,
    gguf_paths,
    load_gguf,
    require_gguf_pairs,
    to_the_sources_id,
)
from brahmic_verify.gate.vocabulary import framing
from brahmic_verify.measure.difference import is_another_tokenizer, moved_tokens
from brahmic_verify.observe import llama, llama_facts
from brahmic_verify.observe.auto import frame_of
from brahmic_verify.processes import CrashError
from brahmic_verify.runs.findings import Edit, Finding, Findings, Severity, fault, note
from brahmic_verify.text.display import counted, show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model_configs import declared_ids

_SIDES = {"bos": "starts a text with BOS", "eos": "ends a text with EOS"}


def gguf_files_are_whole(context: CheckContext) -> Findings:
    """Check that each GGUF file in the folder is whole, and holds this tokenizer.

    A file of another tokenizer gets a note, and so does one that we cannot read, such as a Git LFS
    pointer. A projector or a later shard has no vocabulary, and needs none.

    Why it matters: llama.cpp refuses a file that is cut short, and whoever downloads the folder
    takes any GGUF in it for this model.

    Example: An upload was interrupted, and the file ends before its last tensor does.

    Remedy: Copy or convert the file again, or remove it from the folder.
    """
    paths = gguf_paths(context.model)
    context.require(paths, "it has no GGUF file")
    for path in paths:
        found = _what_is_wrong_with(context, path)
        if found:
            yield found


def _what_is_wrong_with(context: CheckContext, path: Path) -> Finding | None:
    # Imported here because the `gguf` package takes a while, and most folders have no such file.
    from brahmic_verify.tokenizer.gguf_header import DamagedGgufError, read_header

    def damaged(example: str) -> Finding:
        what = f"{path.name} is cut short or damaged, so llama.cpp cannot load it"
        remedy = "copy or convert it again, or remove it"
        return fault("gguf:damaged", what, example=example, remedy=remedy, offenders=[path.name])

    def cause_in(error: InputError) -> str:
        return error.cause.replace(str(path), path.name)

    try:
        with read_errors(path), path.open("rb") as stream:
            head = stream.read(400)
        reject_stand_ins(path, head)
        if not head.startswith(b"GGUF"):
            return damaged("it does not start with the letters GGUF")
        header = read_header(path)
    except DamagedGgufError as error:
        return damaged(cause_in(error))
    except InputError as error:
        what = f"{path.name} was not read, so it is not checked"
        return note("gguf:unread", what, example=cause_in(error), remedy=error.remedy)
    size = path.stat().st_size
    if size < header.file_size:
        return damaged(f"it has {size:,} bytes, and its tensors need {header.file_size:,}")
    if "tokenizer.ggml.tokens" not in header.values:
        return None
    try:
        gguf = load_gguf(context, path)
    except InputError as error:
        return damaged(cause_in(error))
    if is_another_tokenizer(gguf, context.model):
        return note(
            "gguf:another-tokenizer",
            f"{path.name} holds another tokenizer than {context.file}, so it was not compared",
            example=f"it has {gguf.vocab_size:,} tokens, and this one {context.model.vocab_size:,}",
            remedy="remove it, if it is not meant to be here; check it by its own name otherwise",
        )
    return None


def gguf_names_its_pre_tokenizer(context: RunContext) -> Findings:
    """Check that a GGUF file says rightly how llama.cpp is to split text.

    Why it matters: llama.cpp has its patterns built in, and picks one by name. With no name it
    guesses, and the model gets other IDs than in training.

    Example: An old converter wrote a byte-level BPE without `tokenizer.ggml.pre`.

    Remedy: Convert the model again with a current convert_hf_to_gguf.py.
    """
    for pair in require_gguf_pairs(context):
        gguf = pair.gguf
        family = gguf.header.get("model")
        if family == "gpt2" and not gguf.header.get("pre"):
            yield _no_pre_tokenizer(context, pair)
        if gguf.byte_level and "▁" in gguf.vocab and "Ġ" not in gguf.vocab:
            yield fault(
                "gguf:encoding",
                f"{gguf.path.name} has SentencePiece's tokens, and calls them byte-level",
                example='`tokenizer.ggml.model` is "gpt2", and a space is spelled ▁',
                remedy='convert the model again, so that it is "llama"',
            )
        if family == "llama" and "Ġ" in gguf.vocab and "▁" not in gguf.vocab:
            yield fault(
                "gguf:encoding",
                f"{gguf.path.name} has a byte-level vocabulary, and calls it SentencePiece's",
                example='`tokenizer.ggml.model` is "llama", and a space is spelled Ġ',
                remedy='convert the model again, so that it is "gpt2"',
            )


def _no_pre_tokenizer(context: RunContext, pair: GgufPair) -> Finding:
    """Return the fault of a file that names none, with a name if llama.cpp shows one to agree."""
    found = fault(
        "gguf:pre",
        f"{pair.gguf.path.name} lacks `tokenizer.ggml.pre`, so llama.cpp splits text by a guess",
        example="llama.cpp warns that the quality of generation will be degraded",
        remedy="convert the model again with a current convert_hf_to_gguf.py",
    )
    if pair.source is None:
        return found
    try:
        remedy, edits = pre_tokenizers.remedy(pair.gguf, pre_tokenizers.nearest(context, pair))
    except (MissingInputError, CrashError):  # The check of its IDs says why.
        return found
    return replace(found, remedy=remedy, edits=edits) if edits else found


def gguf_can_be_loaded(context: RunContext) -> Findings:
    """Check that a GGUF file has the merges, and just the rows, that llama.cpp insists on.

    It reads only the header, so it needs no llama.cpp.

    Why it matters: llama.cpp refuses the whole model otherwise.

    Example: The embedding was padded to a multiple of 64, and the list of tokens was not.

    Remedy: Convert the model again with a current convert_hf_to_gguf.py.
    """
    remedy = "convert the model again with a current convert_hf_to_gguf.py"
    for gguf, _ in require_gguf_pairs(context):
        needs_merges = gguf.header.get("pre") not in llama_facts.WITHOUT_MERGES
        if gguf.header.get("model") == "gpt2" and needs_merges and not gguf.merges:
            yield fault(
                "gguf:no-merges",
                f"{gguf.path.name} has no merges, so llama.cpp cannot load it",
                example='`tokenizer.ggml.model` is "gpt2", which needs `tokenizer.ggml.merges`',
                remedy=remedy,
            )
        rows, tokens = gguf.tensor_rows.get("token_embd.weight", 0), max(gguf.all_tokens) + 1
        if rows > tokens:
            yield fault(
                "gguf:more-rows",
                f"{gguf.path.name} has more rows than tokens, so llama.cpp cannot load it",
                example=f"token_embd.weight has {rows:,} rows, and there are {tokens:,} tokens",
                remedy=remedy,
            )


def gguf_matches_its_source(context: RunContext) -> Findings:
    """Check that a GGUF file has the IDs of the tokenizer beside it, and adds BOS and EOS alike.

    An extra BOS is a note if the chat template writes one, since llama.cpp's server adds no second.
    So is another special token as its EOS, since that may have been mended on purpose.

    Why it matters: Otherwise one model gets other inputs in llama.cpp than in `transformers`.

    Example: The GGUF has `add_bos_token` set, and the model was trained without BOS.

    Remedy: Convert the model again, or set the key that the finding names.
    """
    pairs = require_gguf_pairs(context)
    has_a_source = any(pair.source for pair in pairs)
    context.require(has_a_source, "it has no tokenizer beside it, and no baseline")
    for gguf, source in pairs:
        if source is None:
            continue
        if source is not context.baseline:  # Another check compares the IDs with a baseline's.
            yield from _moved_ids(gguf, source.model)
        yield from _other_framing(gguf, source)
        yield from _other_roles(gguf, source)


def _moved_ids(gguf: TokenizerModel, source: TokenizerModel) -> Findings:
    moved = moved_tokens(source, gguf)
    if not moved:
        return
    token, (old, new) = next(iter(moved.items()))
    yield fault(
        "gguf:ids",
        f"{counted(len(moved), 'token')} have other IDs in {gguf.path.name} "
        f"than in {source.path.name}",
        example=f"{show(token)} is {new} and {old}",
        remedy="convert the model again",
        offenders=list(moved),
    )


def _other_roles(gguf: TokenizerModel, source: CheckContext) -> Findings:
    """Yield a finding for BOS or EOS if the GGUF file gives that role to other tokens."""
    for role in _SIDES:
        declared = declared_ids(gguf.own_model_config or {}, role)
        edits = to_the_sources_id(GgufPair(gguf, source), role)
        if not declared or not edits:
            continue
        # Another special token may be a mended EOS, or a BOS that is never added.
        is_special = declared[0] in gguf.added_ids.values()
        if edits[0].value == declared[0] or (is_special and edits[0].value in declared):
            continue
        is_added = role == "bos" and _added_by_a_gguf(gguf)["bos"]
        yield Finding(
            Severity.NOTE if is_special and not is_added else Severity.FAULT,
            f"gguf:{role}-id" if is_special else f"roles:{role}",
            f"{gguf.path.name} has another {role.upper()} than {source.model.path.name}",
            example=f"its ID is {declared[0]}, and not {edits[0].value}",
            edits=edits,
        )


def _other_framing(gguf: TokenizerModel, source: CheckContext) -> Findings:
    """Yield a finding for BOS or EOS if only one of the two adds it to a text."""
    by_the_gguf, by_the_source = _added_by_a_gguf(gguf), _added_by_the_source(source)
    for role, what_it_does in _SIDES.items():
        ours, theirs = by_the_gguf[role], by_the_source[role]
        if ours is None or theirs is None or ours == theirs:
            continue
        adder, other = (gguf, source.model) if ours else (source.model, gguf)
        # llama.cpp's server does not add a second BOS to a chat that has one.
        writes_bos = any("bos_token" in template for template in gguf.templates.values())
        spares_chats = role == "bos" and ours and writes_bos
        yield Finding(
            Severity.NOTE if spares_chats else Severity.FAULT,
            f"gguf:add-{role}",
            f"{adder.path.name} {what_it_does}, and {other.path.name} does not",
            example="any text, encoded with special tokens",
            edits=[Edit(gguf.path.name, (f"tokenizer.ggml.add_{role}_token",), theirs)],
        )


def _added_by_a_gguf(gguf: TokenizerModel) -> dict[str, bool | None]:
    """Return whether llama.cpp adds `bos` and `eos` to a text. None means that nothing says."""
    source = llama.Source(gguf.path, gguf.sha256)
    try:
        (bare,) = llama.encode(source, ["a"])
        (framed,) = llama.encode(source, ["a"], framed=True)
    except (MissingInputError, CrashError):  # The check of its IDs says why, so use the header.
        defaults = {"add_bos_token": True} if gguf.header.get("model") == "llama" else {}
        settings = defaults | dict(gguf.header)
        return {role: settings.get(f"add_{role}_token") for role in _SIDES}
    before, after = frame_of(bare, framed)
    return {"bos": bool(before), "eos": bool(after)}


def _added_by_the_source(source: CheckContext) -> dict[str, bool | None]:
    model = source.model
    if model.format == "gguf":
        return _added_by_a_gguf(model)
    frame = framing.frame_in_use(source)
    if frame is None:
        return {role: (model.config or {}).get(f"add_{role}_token") for role in _SIDES}
    before, after = frame
    return {"bos": bool(before), "eos": bool(after)}
