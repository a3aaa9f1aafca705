"""A model's tokenizer and configs from the Hugging Face Hub, or from its cache. No code."""

from functools import partial
from pathlib import Path

from brahmic_verify.corpus.hub import hub_errors
from brahmic_verify.corpus.retrying import retried
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.tokenizer import folder

TIMEOUT_SECONDS = 30


def snapshot(repository: str, revision: str | None, *, download: bool) -> Path:
    """The model's folder in the Hub's cache, which is named after its commit.

    When the Hub is out of reach or `HF_HUB_OFFLINE` is set, what the cache holds is used.
    """
    import httpx2
    from huggingface_hub import errors

    with hub_errors(repository, kind=""):
        try:
            if download:
                return _downloaded(repository, revision)
        except (errors.OfflineModeIsEnabled, httpx2.TransportError):
            if cached := _cached(repository, revision):
                return cached
            raise
        if cached := _cached(repository, revision):
            return cached
    raise MissingInputError(
        f"hf:{repository} is not in the Hub's cache; "
        "pass --download (in pytest, --tokenizer-download)"
    )


def _downloaded(repository: str, revision: str | None) -> Path:
    """Fetch every file that a check reads, so that `hf:` gets the verdicts that a clone would."""
    import huggingface_hub

    info = retried(
        lambda: huggingface_hub.model_info(repository, revision=revision, timeout=TIMEOUT_SECONDS)
    )
    listed = [sibling.rfilename for sibling in info.siblings or []]
    if not folder.matching(listed, folder.TOKENIZER_FILES):
        raise InputError(f"{repository} has no tokenizer file; check the name")
    paths = [
        retried(partial(huggingface_hub.hf_hub_download, repository, name, revision=revision))
        for name in folder.matching(listed, folder.READ_BY_CHECKS)
    ]
    return Path(paths[0]).parent


def _cached(repository: str, revision: str | None) -> Path | None:
    from huggingface_hub import constants, file_download

    name = file_download.repo_folder_name(repo_id=repository, repo_type="model")
    root = Path(constants.HF_HUB_CACHE, name)
    reference = root / "refs" / (revision or "main")
    commit = reference.read_text().strip() if reference.is_file() else revision
    found = root / "snapshots" / (commit or "main")
    return found if folder.files_in(found, folder.TOKENIZER_FILES) else None
