"""The arguments of `brahmic-verify`. Each command's work is in the module of its name."""

import argparse
import importlib
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from brahmic_verify import __version__
from brahmic_verify.cli import exits
from brahmic_verify.supervising import needs_supervision, run_supervised

_LANGUAGES = "language codes, for example `hi ta en`"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    arguments.command_line = shlex.join(["brahmic-verify", *(argv or sys.argv[1:])])
    # No command multiplies matrices, and NumPy's idle threads would spin on cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None and needs_supervision():
        return exits.run(lambda: run_supervised(__name__, sys.argv[1:]))

    def run() -> int:
        # Imported in here, since an import is the first thing to fail when memory is short.
        command = importlib.import_module(f"brahmic_verify.cli.{arguments.command}")
        return int(command.run(arguments))

    return exits.run(run)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="brahmic-verify",
        description="Check, compare, extend and build tokenizers, and count corpora.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # No abbreviations: a later option must not make a working command ambiguous.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--data", type=Path, help="a data folder; also BRAHMIC_VERIFY_DATA")
        return sub

    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    check = command("check", "Check that a tokenizer or a model's folder is sound.")
    add = check.add_argument
    add("tokenizer", metavar="SPEC", help="a file, a folder, a name or hf:ORG/NAME[@REV]")
    add("--baseline", metavar="SPEC", help="an earlier release to compare with")
    add("--corpus", **several, metavar="PATH", help="your own text")
    add("--text-column", metavar="NAME", help="the column or key that holds it")
    add("--languages", **several, dest="chosen_languages", metavar="CODE", help=_LANGUAGES)
    add("--out", type=Path, dest="report", metavar="DIR", help="write the reports here")
    add("--known-failures", type=Path, metavar="FILE", help="faults that you accept")
    add("--accept", type=Path, metavar="FILE", help="write this run's faults as known failures")
    add("--accept-only", **several, metavar="ID", help="with --accept: only these checks' faults")
    add("--lossless", action="store_true", help="any loss of text is a fault, even by design")
    add("--allow-new-ids", action="store_true", help="IDs may differ from the baseline's")
    add(
        "--max-fertility-increase",
        type=float,
        metavar="PERCENT",
        help="over the baseline's; default: 1",
    )
    add("--max-resegmented", type=float, metavar="PERCENT", help="of texts; default: 100")
    add("--engine", choices=["auto", "reference"], help="what counts tokens for the metrics")
    add("--strict", action="store_true", help="a check that cannot be made fails")
    add("--fresh", action="store_true", help="measure again what is cached")
    add("--download", action="store_true", help="allow downloads")
    add("--run-model", action="store_true", help="also load the model, and make its users' calls")
    add("--verbose", action="store_true", help="also show what did not run, traits and the hash")
    add("--unsafe-fixes", action="store_true", help="also edits that may change IDs or outputs")
    add = check.add_mutually_exclusive_group().add_argument
    add("--diff", action="store_true", help="show the safe edits for faults, and change nothing")
    add("--fix", action="store_true", help="make those edits, keep the originals, and check again")

    summary = "Say what a check looks for, why that matters, and what to do about it."
    explain = commands.add_parser("explain", help=summary, description=summary, allow_abbrev=False)
    explain.add_argument("id", nargs="?", metavar="ID", help="default: list the ids")

    build = command("build", "Build a tokenizer from a corpus, or from a recipe.")
    add = build.add_mutually_exclusive_group().add_argument
    add("--recipe", help="a bundled name or a TOML file (default: paper)")
    add("--corpus", **several, metavar="PATH", help="files, folders, globs or hf:ORG/NAME")
    add = build.add_argument
    add("--vocab-size", type=_positive, metavar="N", help="with --corpus: the number of IDs")
    add("--limit", **several, metavar="CODE=X", help="a language's most tokens per word")
    add("--superwords", action="store_true", help="let tokens span words")
    _reading_arguments(build)
    build.add_argument("--out", type=Path, required=True, metavar="DIR")
    build.add_argument("--download", action="store_true", help="fetch the base if it is absent")

    profile = command("profile", "Count a corpus's pre-tokens for the builder.")
    _corpus_arguments(profile, nargs="*")
    profile.add_argument("--out", type=Path, required=True, help="packed if it ends in .xz")
    profile.add_argument("--merge", nargs="+", default=[], metavar="PROFILE", help="add these in")
    profile.add_argument("--base", help="split as this tokenizer does (default: as o200k_base)")
    profile.add_argument("--min-count", type=_positive, default=2, metavar="N")
    profile.add_argument("--max-words", type=_positive, default=10**6, help="for each language")
    profile.add_argument("--no-phrases", action="store_true", help="faster, but no superwords")
    profile.add_argument("--credits", type=Path, help="a TOML file of source = 'credit'")

    count = command("count", "Count documents, words, bytes and tokens by language and source.")
    _corpus_arguments(count, nargs="+")
    count.add_argument("--tokenizer", nargs="+", action="extend", required=True, metavar="SPEC")
    count.add_argument("--baseline", metavar="SPEC", help="default: the last of several tokenizers")
    count.add_argument("--out", type=Path, help="a .json or .csv file")
    count.add_argument("--engine", choices=["auto", "reference"], default="auto")
    count.add_argument("--download", action="store_true", help="fetch absent tokenizers")
    saving = count.add_mutually_exclusive_group()
    saving.add_argument("--checkpoints", type=Path, metavar="DIR", help="default: in the cache")
    saving.add_argument("--no-checkpoints", action="store_true")

    compare = command("compare", "Compare tokenizers on every metric.")
    compare.add_argument("specs", nargs="+", metavar="SPEC")
    compare.add_argument("--corpus", **several, help="default: the embedded word counts")
    compare.add_argument(
        "--languages", **several, metavar="CODE", help=f"{_LANGUAGES}; `hi_Latn` is romanised"
    )
    compare.add_argument(
        "--out", type=Path, action="append", default=[], help=".html, .json, .csv, .md or .tex"
    )
    compare.add_argument("--download", action="store_true", help="fetch absent tokenizers")
    _reading_arguments(compare)

    show = command("show", "Show how tokenizers cut a text.")
    show.add_argument("text", nargs="?", help="default: standard input")
    show.add_argument("--tokenizer", nargs="+", action="extend", required=True, metavar="SPEC")
    show.add_argument("--ids", action="store_true", help="show each token's ID")
    show.add_argument("--out", type=Path, help="a .html file")
    show.add_argument("--download", action="store_true", help="fetch absent tokenizers")

    extend = command("extend", "Give a model or a tokenizer new tokens for your languages.")
    add = extend.add_argument
    add("model", metavar="MODEL", help="a folder, with or without weights, or hf:ORG/NAME[@REV]")
    add("--languages", **several, required=True, metavar="CODE", help=_LANGUAGES)
    add("--corpus", **several, metavar="PATH", help="default: the embedded word counts")
    add("--text-column", metavar="NAME", help="the column or key that holds its text")
    size = extend.add_mutually_exclusive_group(required=True)
    size.add_argument("--add", type=_positive, metavar="N", help="append this many tokens")
    size.add_argument("--swap", type=_positive, metavar="N", help="replace the least needed ones")
    add("--out", type=Path, required=True, metavar="DIR")
    add("--keep-pattern", action="store_true", help="leave the pre-tokenizer alone, for llama.cpp")
    add("--download", action="store_true", help="fetch a registered tokenizer that is absent")

    train = command("train", "Train the rows of a model's new tokens.")
    add = train.add_argument
    add("model", type=Path, metavar="MODEL", help="what `extend` or `transplant` wrote")
    add("--corpus", **several, required=True, metavar="PATH", help="text in the new languages")
    add("--out", type=Path, required=True, metavar="DIR")
    add("--steps", type=_positive, default=200, metavar="N", help="default: 200")
    add("--batch-size", type=_positive, default=4, metavar="N", help="sequences; default: 4")
    add("--max-length", type=_positive, default=128, metavar="N", help="tokens; default: 128")
    add("--learning-rate", type=float, metavar="X", help="default: one that suits each table")
    add("--seed", type=int, default=0, metavar="N")
    add("--replay", **several, metavar="PATH", help="text that the model must not forget")
    add("--replay-share", type=float, metavar="X", help="of the sequences; default: 0.2")
    add("--lora", type=_positive, metavar="RANK", help="also train an adapter, and merge it")
    add("--baseline", metavar="MODEL", help="also measure the model that was extended")
    add("--checkpoints", type=Path, metavar="DIR", help="save the state here, and resume from it")
    add("--checkpoint-every", type=_positive, metavar="N", help="steps; default: 100")
    add("--training-args", type=Path, metavar="FILE", help="other fields of TrainingArguments")
    _reading_arguments(train)

    transplant = command("transplant", "Move a trained model's weights to a built vocabulary.")
    transplant.add_argument("model", type=Path, metavar="MODEL", help="a folder with safetensors")
    transplant.add_argument("--tokenizer", required=True, metavar="BUILT", help="a build's folder")
    transplant.add_argument("--out", type=Path, required=True, metavar="DIR")

    fetch = command("fetch", "Download registered tokenizers and corpora into the cache.")
    fetch.add_argument("names", nargs="*", metavar="NAME", help="default: all that are absent")
    fetch.add_argument("--list", action="store_true", help="show what is present")
    return parser


def _corpus_arguments(parser: argparse.ArgumentParser, *, nargs: str) -> None:
    add = parser.add_argument
    add("corpus", nargs=nargs, help="files, folders, globs or hf:ORG/NAME[/FOLDER]")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    _reading_arguments(parser)


def _reading_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--language", help="for all of the text (default: from a column or the file name)")
    for role in ("text", "language", "source"):
        add(f"--{role}-column", metavar="NAME")
    add("--encoding", help="of files without a byte-order mark (default: UTF-8)")
    add("--no-quoting", action="store_true", help="quotes in CSV and TSV are part of the text")
    add("--skip-bad-records", action="store_true", help="count them instead of stopping")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
