"""Data sets streamed from the Hugging Face Hub, named `hf:ORG/NAME[/FOLDER][@REVISION]`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from brahmic_verify.corpus.retrying import is_busy, retried, status_of
from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed

_SPEC = re.compile(
    r"hf:(?P<repository>[\w.-]+/[\w.-]+)(?:/(?P<folder>[^@#]+))?"
    r"(?:@(?P<revision>[^#]+))?(?:#(?:(?P<config>[^/]+)/)?(?P<split>.+))?"
)


@dataclass(frozen=True)
class HubDataset:
    repository: str
    folder: str | None
    commit: str
    config: str | None
    split: str

    def open(self) -> Any:
        import datasets

        with hub_errors(self.repository):
            return datasets.load_dataset(
                self.repository,
                self.config,
                data_dir=self.folder,
                revision=self.commit,
                split=self.split,
                streaming=True,
            )

    def tables(self, index: int, count: int) -> Iterator[pa.RecordBatch]:
        shard = self.open().shard(count, index).with_format("arrow")
        with hub_errors(self.repository):
            for table in shard.iter(batch_size=4096):
                yield from table.combine_chunks().to_batches()


def resolve(spec: str) -> HubDataset:
    """Pin the revision to a commit, so that every shard and every rerun reads the same text."""
    import huggingface_hub

    found = _SPEC.fullmatch(spec)
    if not found:
        raise InputError(f"cannot read {spec!r}; write hf:ORG/NAME[/FOLDER][@REV][#[CONFIG/]SPLIT]")
    repository = found["repository"]
    with hub_errors(repository):
        info = retried(
            lambda: huggingface_hub.dataset_info(repository, revision=found["revision"], timeout=30)
        )
    split = found["split"] or "train"
    return HubDataset(repository, found["folder"], str(info.sha), found["config"], split)


@contextmanager
def hub_errors(repository: str, *, kind: str = "datasets/") -> Iterator[None]:
    """Turn the many errors of the Hub's clients into one line."""
    from huggingface_hub import constants, errors

    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise_if_the_machine_failed(error)
        if isinstance(error, errors.GatedRepoError) or "gated dataset" in str(error):
            raise InputError(
                f"{repository} is gated; accept its terms at "
                f"{constants.ENDPOINT}/{kind}{repository}, then run `hf auth login`"
            ) from None
        if status_of(getattr(error, "response", None)) == 401:
            # The Hub gives a stranger the same answer for a private name and a misspelt one.
            remedy = "log in with `hf auth login`, and check the name"
        elif is_busy(error):
            remedy = "it is busy, so try again later"
        else:
            remedy = "check the name and the connection"
        raise InputError(
            f"cannot get {repository} from the Hub ({first_line(error)}); {remedy}"
        ) from None
