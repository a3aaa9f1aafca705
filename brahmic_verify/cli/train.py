"""`brahmic-verify train`."""

import argparse

from brahmic_verify.api.results import Training
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.cli.reading import read_options
from brahmic_verify.extension.training.train import Request, train
from brahmic_verify.runs.reports.progress import waiting


def run(arguments: argparse.Namespace) -> int:
    request = Request(
        arguments.model.expanduser(),
        arguments.corpus,
        arguments.out.expanduser(),
        arguments.steps,
        arguments.batch_size,
        read_options(arguments),
    )
    with waiting("starting", in_a_log=say) as announce:
        trained = train(request, announce)
    print(Training(request.out, **vars(trained)))
    return PASS
