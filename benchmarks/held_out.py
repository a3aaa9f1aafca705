"""Score variants of a recipe on text held out from the audit corpus: how recipes are tuned.

    python benchmarks/held_out.py TRAIN_PROFILE HELD_OUT_PROFILE extended "slots=40000" ...

docs/building.md says how to make the two profiles. No evaluation set is read.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from statistics import mean

from brahmic_verify.assets import Store
from brahmic_verify.files import collector_paused
from brahmic_verify.surgery.base import Usage, ranked_tokens
from brahmic_verify.surgery.crop import crop
from brahmic_verify.surgery.operation import operate
from brahmic_verify.surgery.profile import Profile, load_profile
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.surgery.segment import Segmenter
from brahmic_verify.text.languages import INDIC

ROOM = 130_716


def fertilities(ranked: list[bytes], held_out: Profile) -> dict[str, float]:
    pieces = Segmenter(ranked).pieces
    return {
        code: sum(len(pieces(word.encode())) * count for word, count in language.counts.items())
        / language.totals["words"]
        for code, language in held_out.languages.items()
    }


def main(train_path: str, held_out_path: str, recipe_name: str, *variants: str) -> None:
    train, held_out = load_profile(Path(train_path)), load_profile(Path(held_out_path))
    recipe = load_recipe(recipe_name)
    base = Store().resolve(recipe.base)
    ranked = ranked_tokens(base, recipe)
    cropped = fertilities(crop(ranked, load_recipe("paper"), ROOM)[0], held_out)
    for variant in variants:
        changes = (setting.partition("=") for setting in variant.split())
        changed = replace(recipe, **{key: json.loads(value) for key, _, value in changes})
        with collector_paused():
            vocabulary = operate(ranked, Usage(train, base, changed), changed, ROOM)
        scores = fertilities(vocabulary.ranked, held_out)
        others = (f"{c} {scores[c] / cropped[c] - 1:+.2%}" for c in scores if c not in INDIC)
        print(f"{variant}: Brahmic {mean(scores[c] for c in INDIC):.4f};", *others, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
