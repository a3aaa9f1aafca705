"""`brahmic-verify fetch`."""

import argparse

from brahmic_verify.assets import CROP, Store, registry
from brahmic_verify.assets.registry import Asset, CorpusAsset, FileAsset
from brahmic_verify.cli.exits import FAIL, PASS
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.text.display import printable
from brahmic_verify.text.languages import INDIC


def run(arguments: argparse.Namespace) -> int:
    store = Store(arguments.data)
    assets: dict[str, Asset] = {**registry().tokenizers, **registry().corpora, **registry().files}
    if unknown := [name for name in arguments.names if name not in assets]:
        raise InputError(f"{unknown[0]!r} is not registered; `fetch --list` shows the names")
    missed = []
    for name in arguments.names or assets:
        asset = assets[name]
        present, status = _status(store, asset)
        if not present and not arguments.list and (arguments.names or asset.has_source):
            try:
                with waiting(f"downloading {asset.title}"):
                    status = f"fetched from {store.fetch(asset)}"
            except MissingInputError as error:
                missed.append(name)
                status = str(error)
        print(printable(f"{name:28}{status}"), flush=True)
    if missed:
        print(f"could not get: {', '.join(missed)}")
    return FAIL if missed else PASS


def _status(store: Store, asset: Asset) -> tuple[bool, str]:
    if asset.name == CROP:
        return True, "built from o200k_base when needed"
    try:
        if isinstance(asset, FileAsset):
            paths = [store.file(asset.name, inside)[0] for inside in asset.urls]
            return True, f"present: {paths[0].parent}"
        if not isinstance(asset, CorpusAsset):
            return True, f"present: {store.tokenizer(asset.name).path}"
        if not asset.multilingual:
            return True, f"present: {store.corpus(asset.name).paths[0]}"
        for language in asset.sha256 if asset.name == "romanised" else ("en", *INDIC):
            store.corpus(asset.name, language)
        return True, f"present in {len(store.languages(asset.name))} languages"
    except MissingInputError as error:
        return False, str(error)
