"""`build --corpus`: count the text, write a recipe for it, and build that."""

import math
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from brahmic_verify.assets import Store
from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.corpus.scheduling import OnProgress, quietly
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json, require_writable, sha256
from brahmic_verify.runs import outputs, specs
from brahmic_verify.surgery import from_corpus, manifest
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.surgery.from_corpus import PROFILE, RECIPE
from brahmic_verify.surgery.manifest import Manifest
from brahmic_verify.surgery.phrases import run_pattern
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.surgery.profiling import make_profile
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.languages import language_code, language_name
from brahmic_verify.tokenizer.ranks import O200K_PATTERN

ShowProgress = Callable[[int], AbstractContextManager[OnProgress]]  # Of that many shards.


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    corpus: Sequence[str]
    reading: ReadOptions
    out: Path
    vocab_size: int | None
    limits: Mapping[str, float] = field(default_factory=dict)  # By any label of a language.
    superwords: bool = False

    def validate(self, store: Store) -> None:
        """Raise InputError, before any work, if it is incomplete or would harm a file."""
        if not self.vocab_size:
            raise InputError("a build from a corpus needs a size", remedy="add --vocab-size N")
        for label, limit in self.limits.items():
            if not (math.isfinite(limit) and limit > 0):
                raise InputError(f"the limit of {label} must be a number of tokens above 0")
        reads = outputs.Reads(corpora=self.corpus, store=store)
        ours = [*outputs.files_of_an_earlier_build(self.out), *_saved_by_an_earlier_build(self.out)]
        names = [*outputs.BUILD_FILES, RECIPE, PROFILE]
        outputs.refuse_to_replace([self.out / name for name in names], reads, ours)
        if os.path.lexists(self.out):
            require_writable(self.out / RECIPE)


def count(
    request: Request, show_progress: ShowProgress = lambda _: nullcontext(quietly)
) -> tuple[Profile, Omissions]:
    """Return the profile of the corpus, and what was left out of it."""
    options = replace(request.reading, any_length=True)
    unread = Omissions()
    shards = plan(request.corpus, options, unread)
    with show_progress(len(shards)) as advance:
        profile, omitted = make_profile(
            shards,
            options,
            pattern=O200K_PATTERN,
            min_count=1,
            max_words=from_corpus.MAX_WORDS,
            phrases=request.superwords,
            held_out_runs=run_pattern(latin=True) if request.superwords else None,
            on_progress=advance,
        )
    unread.add(omitted)
    return profile, unread


def build(request: Request, profile: Profile, store: Store, announce: Announce) -> Manifest:
    """Write the tokenizer with its recipe and profile, and return its manifest."""
    assert request.vocab_size
    for code, language in sorted(profile.languages.items()):
        scripts = ", ".join(from_corpus.scripts_of(language.counts)) or "no script"
        announce(f"found {language_name(code)}: {language.totals['words']:,} words in {scripts}")
    limits = {language_code(label): limit for label, limit in request.limits.items()}
    text = from_corpus.recipe_for(
        profile, request.vocab_size, limits, superwords=request.superwords
    )
    with tempfile.TemporaryDirectory() as scratch:
        saved = [Path(scratch, RECIPE), Path(scratch, PROFILE)]
        saved[0].write_text(text, "utf-8")
        profile.save(saved[1], effort=1)
        folder = specs.built(load_recipe(str(saved[0])), store, announce)
        request.validate(store)  # Minutes may have passed.
        return specs.copy_build(folder, request.out, saved)


def _saved_by_an_earlier_build(out: Path) -> list[Path]:
    """Return the folder's recipe and profile, if its manifest shows that they made its build."""
    found = []
    with suppress(InputError, OSError, KeyError, TypeError):
        stored = read_json(out / manifest.NAME)
        if sha256((out / PROFILE).read_bytes()) in stored["profile_sha256"]:
            found.append(out / PROFILE)
        has_comments = b"#" in (out / RECIPE).read_bytes()
        if load_recipe(str(out / RECIPE)).digest == stored["recipe_digest"] and not has_comments:
            found.append(out / RECIPE)
    return found
