"""The pytest entry point. It loads into every pytest run, so until it is asked to act it only
declares options, and imports no library but pytest.

Start with `controller.py`, which begins and ends a run. `runner.py` runs each check.
"""

import re
import sys
from contextlib import suppress

import pytest

from brahmic_verify.errors import UnfinishedError, why_unfinished
from brahmic_verify.interrupts import signals_as_interrupts
from brahmic_verify.supervising import needs_supervision, run_supervised

_OPTIONS = {
    "--tokenizer": ("SPEC", "the tokenizer under test: file, folder, name or hf:ORG/NAME[@REV]"),
    "--tokenizer-recipe": ("NAME", "what to build when there is no --tokenizer (default: paper)"),
    "--tokenizer-data": ("DIR", "a folder of corpora and comparators; also BRAHMIC_VERIFY_DATA"),
    "--tokenizer-corpus": ("PATH", "your own text, for corpus checks and volume; may be repeated"),
    "--tokenizer-text-column": ("NAME", "the column or key that holds that corpus's text"),
    "--tokenizer-baseline": ("SPEC", "the tokenizer to compare with (default: the Stage-1 crop)"),
    "--tokenizer-report": ("DIR", "where the reports go (default: reports)"),
    "--tokenizer-known-failures": ("FILE", "accepted failures, each with a reason"),
    "--tokenizer-accept": ("FILE", "write this run's failures there, as known failures"),
    "--tokenizer-accept-only": ("ID", "accept only this check's failure; may be repeated"),
}
_REPEATABLE = ("--tokenizer-corpus", "--tokenizer-accept-only")
_INCOMPLETE = 3  # The exit code.
_FLAGS = {
    "--tokenizer-download": "allow downloads; without it a run never touches the network",
    "--tokenizer-fresh": "measure again what earlier runs have cached",
    "--tokenizer-run-model": "also load the model and run it; needs the extra torch or gguf",
    "--tokenizer-strict": "refuted and not-measured checks fail the run",
}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("brahmic-verify", "tokenizer verification")
    for option, (metavar, summary) in _OPTIONS.items():
        action = "append" if option in _REPEATABLE else "store"
        group.addoption(option, action=action, metavar=metavar, help=summary)
    for flag, summary in _FLAGS.items():
        group.addoption(flag, action="store_true", default=None, help=summary)
    parser.addini(
        "tokenizer_max_fertility_increase",
        "percent by which a language may get worse than under --tokenizer-baseline",
        type="float",
        default=1.0,
    )
    parser.addini(
        "tokenizer_max_resegmented",
        "percent of sentences that may segment otherwise than under --tokenizer-baseline",
        type="float",
        default=100.0,
    )
    parser.addini(
        "tokenizer_lossless",
        "any loss of text fails, even where the tokenizer is designed so",
        type="bool",
        default=False,
    )
    parser.addini(
        "tokenizer_allow_new_ids",
        "tokens may have other IDs than under --tokenizer-baseline",
        type="bool",
        default=False,
    )
    parser.addini(
        "tokenizer_engine", "auto, or reference to count with `tokenizers` alone", default="auto"
    )
    parser.addini(
        "tokenizer_languages",
        "the tokenizer's languages, for damage, metrics and the regression gate",
        type="args",
        default=[],
    )


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | pytest.ExitCode | None:
    """Start again if an option's value came as a word of its own, or if memory is capped."""
    given = list(config.invocation_params.args)
    # pytest picks its root folder before it knows our options, so it takes such a value for a test
    # path, and may use the config beside the tokenizer instead of the project's.
    joined: list[str] = []
    for word in given:
        if joined and joined[-1] in _OPTIONS:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    # A program that calls `pytest.main` expects the run in its own process.
    is_a_command = given == sys.argv[1:] and not config.invocation_params.plugins
    if is_a_command and _has_one_of_our_options(config) and needs_supervision():
        return _supervise(joined)
    if joined == given:
        return None
    return pytest.main(joined, plugins=list(config.invocation_params.plugins or ()))


def _supervise(arguments: list[str]) -> int:
    """Run pytest in a child process, and return its exit code, or ours for an incomplete run."""
    try:
        with signals_as_interrupts():
            return run_supervised("pytest", arguments)
    except KeyboardInterrupt:
        return pytest.ExitCode.INTERRUPTED
    except UnfinishedError as error:
        print(f"\nincomplete: {error}", file=sys.stderr)
        return _INCOMPLETE


def _has_one_of_our_options(config: pytest.Config) -> bool:
    return any(config.getoption(option) is not None for option in [*_OPTIONS, *_FLAGS])


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    _leave_no_empty_benchmark_folder(config)
    asked = _has_one_of_our_options(config)
    # pytest may not look for the conftest of suites that are installed outside its root folder.
    if asked or any(re.search(r"brahmic_verify[/\\.]suites", str(arg)) for arg in config.args):
        activate(config)


def _leave_no_empty_benchmark_folder(config: pytest.Config) -> None:
    """pytest-benchmark makes one in every run, and it may be installed only because of us."""
    folder = config.invocation_params.dir / ".benchmarks"

    def remove_if_empty() -> None:
        with suppress(OSError):
            folder.rmdir()

    if not folder.exists():
        config.add_cleanup(remove_if_empty)


def activate(config: pytest.Config) -> None:
    """Also called by the suites' conftest, so that `pytest suites/structural` needs no option."""
    try:
        from brahmic_verify.plugin.session import start
    except (ImportError, MemoryError) as error:  # When memory is short, libraries do not load.
        pytest.exit(f"incomplete: {why_unfinished(error)}", _INCOMPLETE)
    start(config)
