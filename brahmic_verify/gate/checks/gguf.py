"""Checks on a GGUF file, as llama.cpp reads it, beside the tokenizer that it was made from."""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress

from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.gate.checks import post_processor
from brahmic_verify.gate.context import Exam
from brahmic_verify.measure.difference import is_another_tokenizer, moved_tokens
from brahmic_verify.observe import llama
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.processes import CrashError
from brahmic_verify.runs import staging
from brahmic_verify.runs.findings import Finding, Findings, Measured, fault, note
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.text.display import counted, show, show_tokens
from brahmic_verify.text.languages import corpus_of
from brahmic_verify.tokenizer import TokenizerModel, folder, load

MOST_DIFFERING_PERCENT = 2  # Where no setting does better: llama.cpp has Unicode tables of its own.
MOST_CUT_PERCENT = 5  # Of the vocabulary's own tokens, with nothing to compare with.
_SENTENCES, _WORDS_IN_A_LINE, _OWN_TOKENS = 60, 20, 2000
# A name for each way in which llama.cpp splits text, the commonest first. It has no list to ask.
_PRE_TOKENIZERS = """
llama-bpe qwen2 gpt-2 gpt-4o granite-embed-multi-97m tekken qwen35 deepseek-v3 deepseek-llm
deepseek-coder smollm starcoder falcon command-r dbrx glm4 bloom viking olmo jais-2 exaone-moe
tiny_aya kimi-k2 seed-coder bailingmoe hunyuan-dense minimax-m2 grok-2 afmoe superbpe youtu
minicpm5 tekken-num3 chameleon"""
_SIDES = {"bos": "starts a text with BOS", "eos": "ends a text with EOS"}
Expected = dict[str, list[int]]  # The IDs that each text should get.


def gguf_names_its_pre_tokenizer(workspace: Workspace) -> Findings:
    """A GGUF file with byte-level BPE says how llama.cpp is to split text."""
    for gguf, _ in _pairs(workspace):
        if gguf.header.get("model") == "gpt2" and not gguf.header.get("pre"):
            yield fault(
                "gguf:pre",
                f"{gguf.path.name} lacks `tokenizer.ggml.pre`, so llama.cpp splits text by a guess",
                example="llama.cpp warns that the quality of generation will be degraded",
                remedy="convert the model again with a current convert_hf_to_gguf.py",
            )
        if gguf.header.get("model") == "llama" and "Ġ" in gguf.vocab and "▁" not in gguf.vocab:
            yield fault(
                "gguf:encoding",
                f"{gguf.path.name} has a byte-level vocabulary, and calls it SentencePiece's",
                example='`tokenizer.ggml.model` is "llama", and a space is spelled Ġ',
                remedy='convert the model again, so that it is "gpt2"',
            )


def gguf_matches_its_source(workspace: Workspace) -> Findings:
    """A GGUF file has the IDs of the tokenizer beside it, and adds BOS and EOS as that does."""
    pairs = [(gguf, source) for gguf, source in _pairs(workspace) if source]
    workspace.exam.require(pairs, "it has no tokenizer beside it, and no baseline")
    for gguf, source in pairs:
        names = gguf.path.name, source.model.path.name
        moved = moved_tokens(source.model, gguf)
        if moved and source is not workspace.baseline_exam:  # Another check has the baseline.
            token, (old, new) = next(iter(moved.items()))
            yield fault(
                "gguf:ids",
                f"{counted(len(moved), 'token')} have other IDs in {names[0]} than in {names[1]}",
                example=f"{show(token)} is {new} and {old}",
                remedy="convert the model again",
            )
        sides = zip(_SIDES, _sides_of_the_gguf(gguf), _sides_of_the_source(source), strict=True)
        for role, ours, theirs in sides:
            if None in (ours, theirs) or ours == theirs:
                continue
            # llama.cpp's server does not add a second BOS to a chat that has one.
            in_chats = (
                ours and role == "bos" and any("bos_token" in t for t in gguf.templates.values())
            )
            yield (note if in_chats else fault)(
                f"gguf:add-{role}",
                f"{names[not ours]} {_SIDES[role]}, and {names[bool(ours)]} does not",
                example="any text, encoded with special tokens",
                remedy=f"set `tokenizer.ggml.add_{role}_token` to {str(theirs).lower()}",
            )


def _sides_of_the_gguf(gguf: TokenizerModel) -> list[bool | None]:
    """Return whether a token goes before a text, and after it. None if nothing here says."""
    with suppress(MissingInputError):
        source = llama.Source(gguf.path, gguf.sha256)
        bare, framed = (llama.encode(source, ["a"], framed=each)[0] for each in (False, True))
        return list(map(bool, post_processor.frame_of(bare, framed)))
    usual = {"add_bos_token": True} if gguf.header.get("model") == "llama" else {}
    return [(usual | dict(gguf.header)).get(f"add_{role}_token") for role in _SIDES]


def _sides_of_the_source(source: Exam) -> list[bool | None]:
    if source.model.format == "gguf":
        return _sides_of_the_gguf(source.model)
    if loaded := staging.loaded(source):
        return list(map(bool, post_processor.frame_of(loaded.bare, loaded.framed)))
    if source.model.format == "tokenizer.json":
        return list(map(bool, post_processor.frame(source.model)))
    return [(source.model.config or {}).get(f"add_{role}_token") for role in _SIDES]


def llama_cpp_gives_the_same_ids(workspace: Workspace) -> Findings:
    """llama.cpp encodes our languages as the tokenizer beside the file does, or the baseline."""
    for gguf, source in _pairs(workspace):
        try:
            llama.encode(llama.Source(gguf.path, gguf.sha256), list(probes("sentences").values()))
        except CrashError:
            what, remedy = f"llama.cpp crashes on {gguf.path.name}", "convert the model again"
            yield fault("gguf:encoding", what, example="ordinary sentences", remedy=remedy)
            continue
        if source:
            texts = [text for text in _texts(workspace) if _is_plain(source.model, text)]
            expected = dict(zip(texts, source.model.encode_batch(texts), strict=True))
        else:
            expected = _own_tokens(gguf)
        differing = _differing(gguf, expected)
        percent = 100 * len(differing) / max(len(expected), 1)
        against = source.model.path.name if source else "its own vocabulary"
        yield Measured(percent, f"{len(expected):,} texts, against {against}")
        if differing and (source or percent > MOST_CUT_PERCENT):
            yield _of_other_ids(gguf, expected, differing, against)


def _of_other_ids(
    gguf: TokenizerModel, expected: Expected, differing: Expected, against: str
) -> Finding:
    percent, better = 100 * len(differing) / len(expected), _agreeing_pre(gguf, expected, differing)
    text = min(differing, key=len)
    pairs = zip(differing[text], expected[text], strict=False)
    start = next((at for at, (found, wanted) in enumerate(pairs) if found != wanted), 0)
    theirs, ours = (show_tokens(gguf.spell(each[text][start:])) for each in (differing, expected))
    remedy = "no `tokenizer.ggml.pre` that we tried agrees; check the conversion, or report it"
    return (fault if better or percent > MOST_DIFFERING_PERCENT else note)(
        "gguf:encoding",
        f"llama.cpp encodes {percent:.1f}% of our texts otherwise with {gguf.path.name} "
        f"than {against} does",
        example=f"{show(text)} has {theirs}, where it should have {ours}",
        remedy=f'set `tokenizer.ggml.pre` to "{better}", which agrees' if better else remedy,
    )


def _differing(gguf: TokenizerModel, expected: Expected, pre: str | None = None) -> Expected:
    found = llama.encode(llama.Source(gguf.path, gguf.sha256, pre), list(expected))
    return {text: ids for text, ids in zip(expected, found, strict=True) if ids != expected[text]}


def _agreeing_pre(gguf: TokenizerModel, expected: Expected, differing: Expected) -> str | None:
    hardest = {text: expected[text] for text in sorted(differing, key=len)[:50]}
    for pre in _PRE_TOKENIZERS.split() if gguf.header.get("model") == "gpt2" else ():
        with suppress(MissingInputError):  # An older llama.cpp lacks some.
            if not _differing(gguf, hardest, pre) and not _differing(gguf, expected, pre):
                return pre
    return None


def _pairs(workspace: Workspace) -> list[tuple[TokenizerModel, Exam | None]]:
    """Return each GGUF file in question, with the tokenizer that it should match."""

    def find() -> Iterator[tuple[TokenizerModel, Exam | None]]:
        exam, model = workspace.exam, workspace.exam.model
        if model.format == "gguf":
            beside = _related(model, folder.TOKENIZER_FILES)
            source = workspace.baseline_exam or (exam.of(beside[0]) if beside else None)
            is_comparable = source and not is_another_tokenizer(source.model, model)
            yield model, source if is_comparable else None
        else:  # A model's quantised copies have one tokenizer.
            distinct = {(g.fingerprint, str(g.header)): g for g in _related(model, ["*.gguf"])}
            yield from ((gguf, exam) for gguf in distinct.values())

    pairs = workspace.cached_in_process("gguf", compute=lambda: list(find()))
    workspace.exam.require(pairs, "it has no GGUF file")
    return pairs


def _related(model: TokenizerModel, patterns: Iterable[str]) -> list[TokenizerModel]:
    found = []
    for path in folder.files_in(model.path.parent, patterns):
        with suppress(InputError):  # A projector or a later shard has no vocabulary.
            found.append(load(path))
    return [other for other in found if not is_another_tokenizer(other, model)]


def _texts(workspace: Workspace) -> list[str]:
    """Return the probes, and some lines of each language: sentences, or else words."""
    texts = all_probes()
    for code in workspace.settings.languages:
        with suppress(MissingInputError):
            sample = workspace.sample(corpus_of(code), code)
            size = 1 if sample.is_whole else _WORDS_IN_A_LINE
            spread = sample.texts[:: max(1, len(sample.texts) // (_SENTENCES * size))]
            lines = (spread[at : at + size] for at in range(0, len(spread), size))
            texts = texts + [" ".join(map(str.strip, line)) for line in lines]
    return texts


def _is_plain(source: TokenizerModel, text: str) -> bool:
    """Return False where the two differ by design: llama.cpp applies no Unicode normalization."""
    if text != text.strip() or len(text) > 2000 or not unicodedata.is_normalized("NFC", text):
        return False
    return not any(literal in text for literal in source.special)


def _own_tokens(gguf: TokenizerModel) -> Expected:
    """Return words of a byte-level vocabulary, each of which should be one token."""
    if gguf.header.get("model") != "gpt2":
        return {}
    added = {token.id for token in gguf.added}
    texts = {
        t.decode(errors="replace"): [id_] for id_, t in gguf.tokens.items() if id_ not in added
    }
    words = [text for text in texts if text[:1] == " " and text[1:2].isalpha() and "�" not in text]
    return {word: texts[word] for word in words[:: max(1, len(words) // _OWN_TOKENS)]}
