"""A recipe to the files of a tokenizer. The same inputs give the same bytes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import orjson

from brahmic_verify.files import pretty_json, sha256
from brahmic_verify.surgery import assembly, exports, manifest, superwords
from brahmic_verify.surgery.base import Usage, ranked_tokens, vowel_sign_warning
from brahmic_verify.surgery.crop import crop
from brahmic_verify.surgery.operation import SUPERWORD, Vocabulary, operate
from brahmic_verify.surgery.profile import load_profile, merge_profiles
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.surgery.segment import Segmenter
from brahmic_verify.tokenizer import TokenizerModel

Files = dict[str, bytes]  # The manifest is last, so that its presence means the rest is there.


def build(
    recipe: Recipe, base: TokenizerModel, profiles: Sequence[Path], announce: Callable[[str], None]
) -> Files:
    """Return the files of the recipe's tokenizer, by name."""
    profile = merge_profiles(map(load_profile, profiles))
    base_ranked = ranked_tokens(base, recipe)
    special = assembly.special_tokens(base, recipe)
    ordinary_size = (recipe.vocab_size or base.vocab_size) - len(special)
    slots = 0 if recipe.slots == "auto" else recipe.slots
    if slots + 256 > ordinary_size:
        raise recipe.error(
            f"{slots:,} slots, {len(special):,} special tokens and 256 bytes do not fit "
            "in the vocabulary; lower `slots` or raise `vocab_size`"
        )
    if recipe.superwords and not exports.splits_by_one_pattern(base):
        raise recipe.error("`superwords` needs a base that splits by one pattern; turn it off")
    usage = Usage(profile, base, recipe)
    vocabulary = operate(base_ranked, usage, recipe, ordinary_size, announce)
    if recipe.ids == "inherit":
        numbering = assembly.inheriting(vocabulary.ranked, special, base, recipe)
    else:
        fires = Segmenter(vocabulary.ranked).fires(usage.words())
        fires |= {t: vocabulary.gains[t] for t, why in vocabulary.added.items() if why == SUPERWORD}
        numbering = assembly.by_frequency(vocabulary.ranked, fires, special)
    for curve in vocabulary.curves.values():
        # Past the allocation, so that other policies can be scored on the same curves.
        curve.reaches(min(slots, max(2_500, len(curve.gains) * 5 // 4)))

    files = _core_files(numbering, base, recipe)
    files["embedding_map.json"] = exports.embedding_map(numbering, base, base_ranked)
    warnings = [vowel_sign_warning(profile, base, recipe), base.caveat]
    for script in recipe.scripts:
        if script in vocabulary.without_text:
            warnings.append(f"the profile has no {script} text, so that gets only its alphabet")
    if exports.fits_tiktoken(base):
        files |= exports.tiktoken_files(numbering, superwords.pattern_of(base, recipe))
    else:
        warnings.append("no .tiktoken file: the base needs more than one pattern or a normalizer")
    provenance: dict[str, Any] = {
        "profile_sha256": [sha256(path.read_bytes()) for path in profiles],
        "profile_sources": sorted(profile.sources),
        "warnings": list(filter(None, warnings)),
    }
    if recipe.limits:
        provenance["solved_weights"] = vocabulary.weights
    return _with_manifest(files, provenance, vocabulary, numbering, base, recipe)


def build_crop(recipe: Recipe, base: TokenizerModel) -> Files:
    """Stage 1 alone, with IDs in the order of rank."""
    special = assembly.special_tokens(base, recipe)
    ordinary_size = (recipe.vocab_size or base.vocab_size) - len(special)
    ranked, removed = crop(ranked_tokens(base, recipe), recipe, ordinary_size)
    numbering = assembly.in_order(ranked, ranked, special)
    vocabulary = Vocabulary(ranked, removed, {}, {}, {}, {})
    files = _core_files(numbering, base, recipe)
    provenance = {"profile_sha256": list[str](), "profile_sources": [], "warnings": []}
    return _with_manifest(files, provenance, vocabulary, numbering, base, recipe)


def _core_files(numbering: assembly.Numbering, base: TokenizerModel, recipe: Recipe) -> Files:
    return {
        "tokenizer.json": assembly.tokenizer_json(numbering, base, recipe),
        "tokenizer_config.json": pretty_json(assembly.tokenizer_config(numbering, base, recipe)),
        "LICENSE": exports.licence(base, recipe),
    }


def _with_manifest(
    files: Files,
    provenance: dict[str, Any],
    vocabulary: Vocabulary,
    numbering: assembly.Numbering,
    base: TokenizerModel,
    recipe: Recipe,
) -> Files:
    described = {
        "format": manifest.FORMAT,
        "tokenizer_sha256": sha256(files["tokenizer.json"]),
        "files": {name: sha256(content) for name, content in files.items()},
        "base_sha256": base.sha256,
        "recipe_digest": recipe.digest,
        "recipe": recipe.described,
        **provenance,
        **manifest.describe_changes(vocabulary, numbering, assembly.ordinary_ids(base)),
    }
    return files | {manifest.NAME: orjson.dumps(described)}
