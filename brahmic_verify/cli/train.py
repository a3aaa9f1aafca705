"""`brahmic-verify train`."""

import argparse
import sys

from brahmic_verify.api.results import Training
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.cli.reading import read_options
from brahmic_verify.extension.training.options import (
    Request,
    is_the_main_process,
    read_training_args,
)
from brahmic_verify.extension.training.train import train
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.specs import silently


def run(arguments: argparse.Namespace) -> int:
    fields = read_training_args(arguments.training_args) if arguments.training_args else {}
    request = Request(
        arguments.model.expanduser(),
        arguments.corpus,
        arguments.out.expanduser(),
        arguments.steps,
        arguments.batch_size,
        read_options(arguments),
        max_length=arguments.max_length,
        learning_rate=arguments.learning_rate,
        seed=arguments.seed,
        replay=arguments.replay,
        replay_share=arguments.replay_share,
        lora=arguments.lora,
        baseline=arguments.baseline,
        checkpoints=arguments.checkpoints and arguments.checkpoints.expanduser(),
        checkpoint_every=arguments.checkpoint_every,
        training_args=fields,
    )
    if not is_the_main_process():
        train(request, silently)
        return PASS
    with waiting("starting", in_a_log=say) as announce:
        trained = train(request, announce, announces_each_step=sys.stderr.isatty())
    print(Training(request.out, **vars(trained)))
    return PASS
