"""`brahmic-verify extend`."""

import argparse

from brahmic_verify.api.results import Extension
from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.extension.extend import Request, extend
from brahmic_verify.runs.reports.progress import waiting


def run(arguments: argparse.Namespace) -> int:
    request = Request(
        arguments.model,
        arguments.languages,
        arguments.out.expanduser(),
        add=arguments.add,
        swap=arguments.swap,
        corpus=arguments.corpus,
        reading=ReadOptions(text_column=arguments.text_column),
        keep_pattern=arguments.keep_pattern,
    )
    store = Store(arguments.data, download=arguments.download)
    with waiting("starting", in_a_log=say) as announce:
        extended = extend(request, store, announce)
    print(Extension(request.out, **vars(extended)))
    return PASS
