"""`brahmic-verify build`."""

import argparse
from collections.abc import Iterator, Mapping, Sequence

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.cli.reading import read_options, report_omissions, shard_progress
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.runs import corpus_builds
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.specs import export, resolve
from brahmic_verify.surgery.fertility import Fertility, fertilities
from brahmic_verify.surgery.from_corpus import PROFILE, RECIPE
from brahmic_verify.surgery.manifest import Manifest
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.display import printable
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import load


def run(arguments: argparse.Namespace) -> int:
    store = Store(arguments.data, download=arguments.download)
    if arguments.corpus:
        described = _from_a_corpus(arguments, store)
        spec = str(arguments.out / RECIPE)
    else:
        spec = "paper" if arguments.recipe is None else arguments.recipe
        described = _from_a_recipe(spec, arguments, store)
    for warning in described["warnings"]:
        say(f"warning: {warning}")
    for change, summary in described["summary"].items():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in summary["by_reason"].items())
        print(f"{change} {summary['total']:,} tokens: {reasons}")
    recipe = load_recipe(spec)
    with waiting("counting tokens per word"):
        found = fertilities(recipe, resolve(recipe.base, store), load(arguments.out))
    print("", *map(printable, _table(found, recipe.limits)), "", sep="\n")
    print(f"wrote {arguments.out / 'tokenizer.json'}, SHA-256 {described['tokenizer_sha256']}")
    if arguments.corpus:
        print(f"{RECIPE} and {PROFILE} beside it build the same bytes, with --recipe")
    return PASS


def _from_a_recipe(spec: str, arguments: argparse.Namespace, store: Store) -> Manifest:
    is_about_a_corpus = arguments.vocab_size or arguments.limit or arguments.superwords
    if is_about_a_corpus or read_options(arguments) != ReadOptions():
        raise InputError(
            "--vocab-size, --limit, --superwords and the options for reading text need --corpus",
            remedy="add that, or set them in a recipe",
        )
    with waiting(f"building recipe {spec}", in_a_log=say) as announce:
        return export(spec, store, arguments.out, announce)


def _from_a_corpus(arguments: argparse.Namespace, store: Store) -> Manifest:
    request = corpus_builds.Request(
        arguments.corpus,
        read_options(arguments),
        arguments.out,
        arguments.vocab_size,
        _limits(arguments.limit),
        arguments.superwords,
    )
    request.validate(store)
    profile, omitted = corpus_builds.count(request, shard_progress)
    report_omissions(omitted)
    with waiting("building", in_a_log=say) as announce:
        return corpus_builds.build(request, profile, store, announce)


def _limits(given: Sequence[str]) -> dict[str, float]:
    limits = {}
    for each in given:
        label, _, number = each.partition("=")
        try:
            limits[label] = float(number)
        except ValueError:
            raise InputError(f"--limit {each} has no number", remedy="write hi=1.5") from None
    return limits


def _table(found: Mapping[str, Fertility], limits: Mapping[str, float]) -> Iterator[str]:
    title = "Tokens per word"
    width = max(map(len, [title, *map(language_name, found)]))
    yield f"{title:{width}}    base   built  counted on"
    for code, each in found.items():
        limit = f"; its limit is {limits[code]:g}" if code in limits else ""
        figures = f"{each.base:7.3f} {each.built:7.3f}"
        yield f"{language_name(code):{width}} {figures}  {each.counted_on}{limit}"
