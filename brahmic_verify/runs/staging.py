"""A copy of a tokenizer's folder, which `transformers` loads in a child process."""

import json
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import InputError, MissingInputError, WrongKindError
from brahmic_verify.files import read_whole
from brahmic_verify.gate.context import Exam
from brahmic_verify.observe import auto
from brahmic_verify.runs.findings import Edit
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, class_name

CONFIG = "tokenizer_config.json"


def child_of(exam: Exam) -> processes.Child:
    """Return the one process in which this exam runs `transformers` and chat templates."""
    return exam.cached_in_process(
        "observer", compute=lambda: exam.resources.enter_context(processes.Child())
    )


class Staged:
    """The folder's data files, with `edits` to its config. Loading starts at once."""

    def __init__(
        self, exam: Exam, edits: Sequence[Edit] = (), loader: str = "AutoTokenizer"
    ) -> None:
        if "auto_map" in (exam.model.config or {}):
            raise MissingInputError(
                "its config has `auto_map`, and code that comes with a tokenizer is never run; "
                "load it by hand if you trust it"
            )
        self._source, self._loader = exam.model.path.parent, loader
        self.folder = Path(exam.resources.enter_context(tempfile.TemporaryDirectory()))
        copy_data_files(exam.model, edits, self.folder)
        self._child = child_of(exam)
        self._loading = self._child.submit(auto.load, self.folder, loader)

    @property
    def loaded(self) -> auto.Loaded:
        found = self._loading.result()
        if found.error:
            return replace(found, error=found.error.replace(str(self.folder), str(self._source)))
        return found

    def ask(self, question: Callable[..., processes.Result], *arguments: Any) -> processes.Result:
        """Return what a function of `observe.auto` says of this copy."""
        return self._child.submit(question, self.folder, self._loader, *arguments).result()


def staged(exam: Exam) -> Staged:
    """Begin to load the copy that has no edits, if the folder is one that `transformers` takes."""
    model = exam.model
    # Without a tokenizer_config.json, the model's type chooses the class.
    is_named = model.config is not None or class_name(model.path.parent)
    exam.require(is_named, "it has no config beside it")
    exam.require(model.format not in ("tiktoken", "gguf"), "`AutoTokenizer` does not load it alone")
    return exam.cached_in_process("staged", compute=lambda: Staged(exam))


def loaded(exam: Exam) -> auto.Loaded | None:
    """Return what `AutoTokenizer` makes of the folder, or None if it makes nothing of it."""
    if "auto_map" not in (exam.model.config or {}):
        with suppress(WrongKindError):
            found = staged(exam).loaded
            return None if found.error else found
    return None


def has_a_class(model: TokenizerModel) -> bool:
    """Return True if the folder names a class, and that is not code of its own."""
    return bool(class_name(model.path.parent)) and "auto_map" not in (model.config or {})


def converted(model: TokenizerModel) -> Json:
    """Return the tokenizer.json that `transformers` makes of a SentencePiece BPE model."""
    found = ask_once(model, auto.converted)
    if not found or len(found["model"]["vocab"]) < len(model.tokens):
        raise InputError(f"`transformers` cannot convert {model.path}; pass its tokenizer.json")
    return found


def ask_once(
    model: TokenizerModel, question: Callable[[Path, str], processes.Result]
) -> processes.Result:
    """Return what a function of `observe.auto` says of a tokenizer that is to be rewritten."""
    with tempfile.TemporaryDirectory() as scratch, processes.Child() as child:
        copy_data_files(model, (), Path(scratch))
        if model.format == "sentencepiece":
            # Under a name such as tokenizer.model.v3 the library finds nothing, and is silent.
            Path(scratch, "tokenizer.model").write_bytes(read_whole(model.path))
        loader = "AutoTokenizer" if has_a_class(model) else "LlamaTokenizer"
        return child.submit(question, Path(scratch), loader).result()


def copy_data_files(model: TokenizerModel, edits: Sequence[Edit], stage: Path) -> None:
    """No code is copied, so none can run even by accident."""
    source = model.path.parent
    is_the_folders = model.path in folder.files_in(source, folder.TOKENIZER_FILES)
    wanted = folder.READ_BY_TRANSFORMERS if is_the_folders else folder.CONFIGS
    folder.copy_files(source, wanted, stage)
    if model.format == "tokenizer.json":
        (stage / "tokenizer.json").write_bytes(model.tokenizer_json())
    elif not is_the_folders:
        (stage / "tokenizer.model").write_bytes(read_whole(model.path))
    if edits:
        changed = (model.config or {}) | {str(edit.place[0]): edit.value for edit in edits}
        (stage / CONFIG).write_text(json.dumps(changed))
