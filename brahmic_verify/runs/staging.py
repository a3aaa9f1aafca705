"""A copy of a tokenizer's folder, which `transformers` loads in a child process."""

import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import InputError, MissingInputError, WrongKindError
from brahmic_verify.files import read_whole
from brahmic_verify.memory import Memo
from brahmic_verify.observe import auto, configs
from brahmic_verify.runs import editing
from brahmic_verify.runs.findings import Edit
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, class_name, names_its_own_code

CONFIG = "tokenizer_config.json"


class Staging(Memo):
    """One tokenizer's copies and the child that loads them. Close it to remove both."""

    def __init__(self, model: TokenizerModel) -> None:
        super().__init__()
        self.model = model
        self.resources = ExitStack()

    @cached_property
    def child(self) -> processes.Child:
        """The one process in which `transformers` and chat templates run."""
        return self.resources.enter_context(processes.Child())

    @cached_property
    def model_child(self) -> processes.Child:
        """The process in which the model runs. The other one does without PyTorch."""
        return self.resources.enter_context(processes.Child())

    @cached_property
    def _copy_of_the_config(self) -> Path:
        stage = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))
        folder.copy_files(self.model.path.parent, ["config.json"], stage)
        return stage

    def described_config(self) -> Future[configs.Described]:
        """Have `AutoConfig` load config.json, unless it has been asked already."""
        submit = partial(self.child.submit, configs.describe, self._copy_of_the_config)
        return self.cached_in_process("config", compute=submit)

    def ask_about_the_config(
        self, question: Callable[..., processes.Result], *arguments: Any
    ) -> processes.Result:
        """Return what a function of `observe.configs` says of config.json."""
        return self.child.submit(question, self._copy_of_the_config, *arguments).result()

    def unedited(self) -> "StagedCopy":
        """Return the copy that has no edits. Raises WrongKindError if `transformers` takes none."""
        # Without a tokenizer_config.json, the model's type chooses the class.
        if self.model.config is None and not class_name(self.model.path.parent):
            raise WrongKindError("it has no config beside it")
        if self.model.format in ("tiktoken", "gguf"):
            raise WrongKindError("`AutoTokenizer` does not load it alone")
        return self.cached_in_process("unedited", compute=lambda: StagedCopy(self))

    def loaded(self) -> auto.Loaded | None:
        """Return what `AutoTokenizer` makes of the folder, or None if it makes nothing of it."""
        if _has_its_own_code(self.model):
            return None
        try:
            found = self.unedited().loaded
        except WrongKindError:
            return None
        return None if found.error else found

    def close(self) -> None:
        self.resources.close()


class StagedCopy:
    """The folder's data files, with `edits`. Loading starts at once."""

    def __init__(
        self, staging: Staging, edits: Sequence[Edit] = (), loader: str = "AutoTokenizer"
    ) -> None:
        model = staging.model
        if _has_its_own_code(model):
            raise MissingInputError(
                "its config has `auto_map`, and code that comes with a tokenizer is never run; "
                "load it by hand if you trust it"
            )
        self._source = model.path.parent
        self._loader = loader
        self.folder = Path(staging.resources.enter_context(tempfile.TemporaryDirectory()))
        copy_data_files(model, edits, self.folder)
        self._child = staging.child
        self._loading = self._child.submit(auto.load, self.folder, loader)

    @property
    def loaded(self) -> auto.Loaded:
        """What the library made of the copy. Its error names the user's folder, not ours."""
        found = self._loading.result()
        if found.error:
            return replace(found, error=found.error.replace(str(self.folder), str(self._source)))
        return found

    def ask(self, question: Callable[..., processes.Result], *arguments: Any) -> processes.Result:
        """Return what a function of `observe.auto` says of this copy."""
        return self._child.submit(question, self.folder, self._loader, *arguments).result()


def _has_its_own_code(model: TokenizerModel) -> bool:
    return names_its_own_code(model.config)


def has_a_class(model: TokenizerModel) -> bool:
    """Return True if the folder names a class, and that is not code of its own."""
    return bool(class_name(model.path.parent)) and not _has_its_own_code(model)


def convert_sentencepiece(model: TokenizerModel) -> Json:
    """Return the tokenizer.json that `transformers` makes of a SentencePiece model."""
    if not (has_a_class(model) or getattr(model, "is_bpe", False)):
        raise InputError(
            f"{model.path} is a Unigram model with no class, which decides its IDs; "
            "put its tokenizer_config.json or config.json beside it"
        )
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
    """Copy the files that `transformers` reads. No code is copied, so none can run by accident."""
    source = model.path.parent
    has_its_usual_name = model.path in folder.files_in(source, folder.TOKENIZER_FILES)
    wanted = folder.READ_BY_TRANSFORMERS if has_its_usual_name else folder.CONFIGS
    folder.copy_files(source, wanted, stage)
    if model.format == "tokenizer.json":
        (stage / "tokenizer.json").write_bytes(model.tokenizer_json())
    elif not has_its_usual_name:
        (stage / "tokenizer.model").write_bytes(read_whole(model.path))
    for name, of_the_file in editing.by_file(edits).items():
        (stage / name).parent.mkdir(exist_ok=True)
        (stage / name).write_bytes(editing.edited_text(source / name, of_the_file).text.encode())
