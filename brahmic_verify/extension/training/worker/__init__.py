"""The part of `train` that runs in a child process. Start with `session.py`."""

from brahmic_verify.extension.training.job import Job, Measurements
from brahmic_verify.observe import torch_model


def run(job: Job) -> Measurements:
    """Carry out a job, in a process that from now on cannot fetch code."""
    torch_model.libraries()
    from brahmic_verify.extension.training.worker import session  # This imports PyTorch.

    return session.run(job)
