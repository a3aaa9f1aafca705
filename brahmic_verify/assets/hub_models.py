"""A model's tokenizer and configs from the Hugging Face Hub, or from its cache."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from brahmic_verify.corpus.hub import hub_errors
from brahmic_verify.corpus.retrying import is_busy, retried
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.files import write_atomically
from brahmic_verify.tokenizer import folder

TIMEOUT_SECONDS = 30
Choose = Callable[[list[str], Path], list[str]]


def snapshot(
    spec: str, *, download: bool, also: Sequence[str] = (), choose: Choose | None = None
) -> Path:
    """Return the folder of `hf:ORG/NAME[@REV]` in the Hub's cache, named after its commit.

    `also` has patterns of files to download besides those that a check reads. `choose`
    picks more from the names of all files, once those others are in the folder.
    When the Hub is busy or out of reach, or `HF_HUB_OFFLINE` is set, the cache's copy is used.
    """
    import httpx2
    from huggingface_hub import errors

    repository, _, revision = spec.removeprefix("hf:").partition("@")
    with hub_errors(repository, kind=""):
        try:
            if download:
                return _downloaded(repository, revision or "main", also, choose)
        except Exception as error:
            is_offline = isinstance(error, errors.OfflineModeIsEnabled | httpx2.TransportError)
            cached = _cached(repository, revision or "main")
            if cached and (is_offline or is_busy(error)):
                return cached
            raise
        if cached := _cached(repository, revision or "main"):
            return cached
    raise MissingInputError(
        f"hf:{repository} is not in the Hub's cache; "
        "pass --download (in pytest, --tokenizer-download)"
    )


def _downloaded(repository: str, revision: str, also: Sequence[str], choose: Choose | None) -> Path:
    """Fetch the files at one commit, so that `hf:` gets the verdicts that a clone would."""
    import huggingface_hub

    info = retried(
        lambda: huggingface_hub.model_info(repository, revision=revision, timeout=TIMEOUT_SECONDS)
    )
    listed, commit = [sibling.rfilename for sibling in info.siblings or []], str(info.sha)
    if not folder.matching(listed, folder.TOKENIZER_FILES):
        raise InputError(f"{repository} has no tokenizer file; check the name")

    def fetch(name: str) -> str:
        return retried(partial(huggingface_hub.hf_hub_download, repository, name, revision=commit))

    paths = list(map(fetch, folder.matching(listed, [*folder.READ_BY_CHECKS, *also])))
    place = Path(paths[0]).parent
    for name in choose(listed, place) if choose else ():
        fetch(name)
    if revision != commit:  # The Hub's client records this only when it is asked by name.
        write_atomically(_root(repository) / "refs" / revision, commit)
    return place


def _root(repository: str) -> Path:
    from huggingface_hub import constants, file_download

    name = file_download.repo_folder_name(repo_id=repository, repo_type="model")
    return Path(constants.HF_HUB_CACHE, name)


def _cached(repository: str, revision: str) -> Path | None:
    reference = _root(repository) / "refs" / revision
    commit = reference.read_text().strip() if reference.is_file() else revision
    found = _root(repository) / "snapshots" / commit
    return found if folder.files_in(found, folder.TOKENIZER_FILES) else None
