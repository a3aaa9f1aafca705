"""Whether the other tokenizer files of a folder say what the main one says."""

from itertools import pairwise
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json
from brahmic_verify.gate.checks.configs import is_renumbered
from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.traits import PLACEHOLDER
from brahmic_verify.measure.roundtrip import shrink
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import show, show_tokens
from brahmic_verify.tokenizer import TokenizerModel, folder, load

_MAIN_FILES = ("tokenizer.json", "tokenizer.json.gz", "tekken.json")
_WORDS_TRIED = 2000


def cause_of(name: str) -> str:
    return f"files:{name}"


def tokenizer_files_agree(exam: Exam) -> Findings:
    """The other tokenizer files in the folder give the same IDs."""
    model = exam.model
    beside = folder.files_in(model.path.parent, folder.TOKENIZER_FILES)
    others = [path for path in beside if path != model.path]
    # A file under a name of its own may lie among tokenizers of other models.
    is_a_model_folder = model.path.name in _MAIN_FILES or any(p.name in _MAIN_FILES for p in others)
    has_its_usual_name = model.path in beside
    exam.require(
        others and is_a_model_folder and has_its_usual_name, "it is the only tokenizer file"
    )
    for path in others:
        try:
            difference = _difference(exam, load(path))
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


def _difference(exam: Exam, other: TokenizerModel) -> str | None:
    model = exam.model
    ids = _ids_of_ranks(other.path) or _fairseq_ids(model, other)
    ours, theirs = model.tokens, {ids.get(id_, id_): t for id_, t in other.tokens.items()}
    # Where a class renumbers a SentencePiece file, only the tokens can be compared.
    same_ids = not (is_renumbered(model) or is_renumbered(other))
    if not same_ids:
        ours, theirs = ({hash(token): token for token in each.values()} for each in (ours, theirs))
    exempt = _exempt(model, other)
    for id_, token in sorted(ours.items() ^ theirs.items(), key=lambda item: item[0]):
        # Placeholders such as [unused0] may have been renamed, and no text yields them.
        if token not in exempt and not PLACEHOLDER.fullmatch(token.decode(errors="replace")):
            here, there = (show(each[id_]) if id_ in each else "absent" for each in (ours, theirs))
            where = f"ID {id_}" if same_ids else "a token"
            return f"{where} is {here} in {model.path.name} and {there} in {other.path.name}"
    if {model.format, other.format} & {"vocab.txt", "vocab.json"}:  # They hold only tables.
        differs = other.kind == "BPE" and model.merges != other.merges
        return "their merges differ" if differs else None
    return _other_cuts(exam, other)


def _ids_of_ranks(path: Path) -> dict[int, int]:
    """Our own export numbers tokens by merge order, and lists their real IDs beside it."""
    sidecar = path.with_name(f"{path.name}.json")
    return dict(enumerate(read_json(sidecar).get("ids", []))) if sidecar.exists() else {}


def _fairseq_ids(model: TokenizerModel, other: TokenizerModel) -> dict[int, int]:
    """fairseq puts four special tokens where SentencePiece has three, so each word moves by one."""
    has_fairseqs = list(map(model.id_of, ("<s>", "<pad>", "</s>", "<unk>"))) == [0, 1, 2, 3]
    is_moved = has_fairseqs and other.format == "sentencepiece" and other.id_of("<unk>") == 0
    return {id_: id_ + 1 for id_ in other.tokens} if is_moved else {}


def _exempt(model: TokenizerModel, other: TokenizerModel) -> set[bytes]:
    """Added tokens, which only a Tekken file must hold too, since `AutoTokenizer` prefers it."""
    added = [*model.added, *other.added]
    if "tekken" in (model.format, other.format):
        added = [token for token in added if token.special]
    return {
        spelling
        for token in added
        for spelling in (token.content.encode(), model.bytes_of(token.content))
    }


def _other_cuts(exam: Exam, other: TokenizerModel) -> str | None:
    model = exam.model
    words = [text.strip() for text in exam.intended.learned if text.strip().isalpha()]
    words = words[:: max(1, len(words) // _WORDS_TRIED)]
    # Neighbours in the vocabulary, run together, show where the patterns cut words differently.
    texts = ["iPad", *probes("identifiers"), *all_probes(), *map("".join, pairwise(words))]
    if "sentencepiece" in (model.library, other.library):
        texts = [" ".join(text.split()) for text in texts]  # A class decides the outer spaces.

    def cuts(each: TokenizerModel, text: str) -> list[bytes] | None:
        pieces = each.pieces(text)
        return pieces if b"".join(pieces).strip() == text.encode() else None

    def differs(text: str) -> bool:
        if any(literal in text for literal in model.added_ids) or text != text.strip():
            return False
        first, second = cuts(model, text), cuts(other, text)
        return bool(first and second and first != second)

    pairs = zip(texts, model.encode_batch(texts), other.encode_batch(texts), strict=True)
    suspects = (text for text, a, b in pairs if model.spell(a) != other.spell(b))
    text = next(filter(differs, suspects), None)
    if text is None:
        return None
    text = shrink(text, differs)
    here, there = (show_tokens(each.pieces(text)) for each in (model, other))
    return f"{show(text)} is {here} in {model.path.name} and {there} in {other.path.name}"
