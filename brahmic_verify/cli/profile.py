"""`brahmic-verify profile`."""

import argparse
from dataclasses import replace
from pathlib import Path

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS
from brahmic_verify.cli.reading import read_options, report_omissions, shard_progress
from brahmic_verify.corpus import Omissions, plan
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml, require_writable
from brahmic_verify.runs.outputs import Reads, refuse_to_overwrite
from brahmic_verify.runs.specs import resolve
from brahmic_verify.surgery.profile import Profile, load_profile, merge_profiles, profile_path
from brahmic_verify.surgery.profiling import make_profile
from brahmic_verify.text.display import printable
from brahmic_verify.tokenizer.ranks import O200K_PATTERN


def run(arguments: argparse.Namespace) -> int:
    if not arguments.corpus and not arguments.merge:
        raise InputError("nothing to profile; name a corpus, or profiles to --merge")
    out: Path = arguments.out
    reads = Reads(
        tokenizers=[arguments.base] if arguments.base else [],
        corpora=arguments.corpus,
        files=[arguments.credits, *map(profile_path, arguments.merge)],
        store=Store(arguments.data),
    )
    refuse_to_overwrite([out], reads.paths())
    require_writable(out)
    credits = read_toml(arguments.credits) if arguments.credits else {}
    profiles = [load_profile(profile_path(name)) for name in arguments.merge]
    if arguments.corpus:
        profiles.append(_count(arguments))
    profile = merge_profiles(profiles)
    for source in profile.sources.keys() & credits.keys():
        profile.sources[source]["credit"] = str(credits[source])
    profile.save(out)
    for code, language in sorted(profile.languages.items()):
        words, kept = language.totals["words"], len(language.counts)
        print(printable(f"{code}: {words:,} words, {kept:,} different pre-tokens kept"))
    return PASS


def _count(arguments: argparse.Namespace) -> Profile:
    patterns = [O200K_PATTERN]
    if arguments.base:
        patterns = resolve(arguments.base, Store(arguments.data)).patterns
        if len(patterns) != 1:
            raise InputError(
                f"{arguments.base} does not split by one pattern; leave --base out, "
                "and the builder will split the counted words again"
            )
    options = replace(read_options(arguments), any_length=True)
    unread = Omissions()
    shards = plan(arguments.corpus, options, unread)
    with shard_progress(len(shards)) as advance:
        profile, omitted = make_profile(
            shards,
            options,
            pattern=patterns[0],
            min_count=arguments.min_count,
            max_words=arguments.max_words,
            phrases=not arguments.no_phrases,
            scheduler=arguments.scheduler,
            on_progress=advance,
        )
    unread.add(omitted)
    report_omissions(unread)
    return profile
