"""A check that the other tokenizer files of a folder say what the main one says."""

from itertools import pairwise
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.runtimes import comparing
from brahmic_verify.gate.text.traits import PLACEHOLDER
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel, folder, load
from brahmic_verify.tokenizer.model_configs import is_renumbered

_MAIN_FILES = ("tokenizer.json", "tokenizer.json.gz", "tekken.json")
_WORDS_TRIED = 2000


def cause_of(name: str) -> str:
    """Return the cause key of a disagreement with the file of this name."""
    return f"files:{name}"


def tokenizer_files_agree(context: CheckContext) -> Findings:
    """Check that the other tokenizer files in the folder give the same IDs.

    A file that cannot be read gets a note.

    Why it matters: Programs choose between the files. `transformers` may read tokenizer.json while
    a converter reads tokenizer.model, and the model then gets other IDs in each.

    Example: Tokens were added to tokenizer.json, and the old tokenizer.model was left beside it.

    Remedy: Convert one file from the other again, or remove the stale one.
    """
    model = context.model
    beside = folder.files_in(model.path.parent, folder.TOKENIZER_FILES)
    others = [path for path in beside if path != model.path]
    # A file under a name of its own may lie among the tokenizers of other models.
    is_a_model_folder = model.path in beside and any(path.name in _MAIN_FILES for path in beside)
    context.require(others and is_a_model_folder, "it is the only tokenizer file")
    for path in others:
        try:
            difference = _difference(context, load(path))
        except InputError as error:
            yield note(
                cause_of(path.name),
                f"{path.name} cannot be read, so it was not compared",
                example=str(error).replace(str(path), path.name),
                remedy="mend it or remove it",
            )
            continue
        if difference:
            yield fault(
                cause_of(path.name),
                f"{path.name} disagrees with {model.path.name}, and programs choose between them",
                example=difference,
                remedy=f"convert one from the other again, or remove {path.name}",
            )


def _difference(context: CheckContext, other: TokenizerModel) -> str | None:
    """Return an example of how another file differs, or None."""
    model = context.model
    difference = _different_token(model, other)
    if difference:
        return difference
    if not {model.format, other.format} & {"vocab.txt", "vocab.json"}:
        return _different_split(context, other)
    # Those formats hold only tables, so there is no pipeline to compare.
    if other.kind == "BPE" and model.merges != other.merges:
        return "their merges differ"
    return None


def _different_token(model: TokenizerModel, other: TokenizerModel) -> str | None:
    """Return the first place where the two vocabularies differ, in words, or None."""
    exempt = _added_spellings(model, other)

    def matters(token: bytes) -> bool:
        # Placeholders such as [unused0] may have been renamed, and no text yields them.
        return token not in exempt and not PLACEHOLDER.fullmatch(token.decode(errors="replace"))

    if is_renumbered(model) or is_renumbered(other):
        # The class gives a SentencePiece file other IDs, so only the tokens can be compared.
        our_tokens = set(model.tokens.values())
        for token in sorted(our_tokens ^ set(other.tokens.values())):
            if matters(token):
                has, lacks = (model, other) if token in our_tokens else (other, model)
                return f"{show(token)} is in {has.path.name} and absent in {lacks.path.name}"
        return None

    real_ids = _ids_of_ranks(other.path) or _fairseq_ids(model, other)
    ours = model.tokens
    theirs = {real_ids.get(id_, id_): token for id_, token in other.tokens.items()}
    for id_, token in sorted(ours.items() ^ theirs.items(), key=lambda item: item[0]):
        if matters(token):
            here = show(ours[id_]) if id_ in ours else "absent"
            there = show(theirs[id_]) if id_ in theirs else "absent"
            return f"ID {id_} is {here} in {model.path.name} and {there} in {other.path.name}"
    return None


def _ids_of_ranks(path: Path) -> dict[int, int]:
    """Return the real ID of each rank. Our own export lists them beside its rank file."""
    sidecar = path.with_name(f"{path.name}.json")
    if not sidecar.exists():
        return {}
    return dict(enumerate(read_json(sidecar).get("ids", [])))


def _fairseq_ids(model: TokenizerModel, other: TokenizerModel) -> dict[int, int]:
    """Return the real ID of each piece of a SentencePiece file, if the model came from fairseq."""
    # fairseq puts four special tokens where SentencePiece has three, so each word moves by one.
    is_fairseqs = list(map(model.id_of, ("<s>", "<pad>", "</s>", "<unk>"))) == [0, 1, 2, 3]
    if is_fairseqs and other.format == "sentencepiece" and other.id_of("<unk>") == 0:
        return {id_: id_ + 1 for id_ in other.tokens}
    return {}


def _added_spellings(model: TokenizerModel, other: TokenizerModel) -> set[bytes]:
    """Return the bytes of the added tokens, which the other file need not hold."""
    added = [*model.added, *other.added]
    if "tekken" in (model.format, other.format):
        # `AutoTokenizer` prefers a Tekken file, so that must hold the added words too.
        added = [token for token in added if token.special]
    spellings = set()
    for token in added:
        spellings |= {token.content.encode(), model.bytes_of(token.content)}
    return spellings


def _different_split(context: CheckContext, other: TokenizerModel) -> str | None:
    """Return a short text that the two files tokenize differently, in words, or None."""
    model = context.model
    words = context.intended.some_words(_WORDS_TRIED)
    # Neighbours in the vocabulary, run together, show where the patterns cut words differently.
    texts = ["iPad", *probes("identifiers"), *all_probes(), *map("".join, pairwise(words))]
    texts += context.intended.own_words(_WORDS_TRIED)
    if "sentencepiece" in (model.library, other.library):
        texts = [" ".join(text.split()) for text in texts]  # A class decides the outer spaces.

    def counts(text: str, ours: list[bytes], theirs: list[bytes]) -> bool:
        if text != text.strip() or any(literal in text for literal in model.added_ids):
            return False
        # Where either changes the text, that is another check's finding.
        keep_it = b"".join(ours).strip() == b"".join(theirs).strip() == text.encode()
        return keep_it and bool(ours and theirs)

    ours, theirs = (comparing.own_library(each, as_bytes=True) for each in (model, other))
    found = comparing.compare(theirs, ours, {comparing.OWN_WORDS: texts}, counts)
    return found.example(text=next(iter(found.differing))) if found.differing else None
