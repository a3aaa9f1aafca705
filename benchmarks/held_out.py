"""Score variants of a recipe on text held out from the audit corpus: how recipes are tuned.

    python benchmarks/held_out.py split DATA_FOLDER SPLIT_FOLDER [FOLDER_OF_PYTHON ...]
    python benchmarks/held_out.py score SPLIT_FOLDER superword "" "slots=44000 weights.en=6"

`split` holds out every tenth record of the audit corpus and of the romanised development text. The
embedded profile's counts of source code are trained on, and the given Python is held out. No
evaluation set is scored.
"""

import gzip
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import mean

import tiktoken

from brahmic_verify.assets import Store
from brahmic_verify.surgery.base import Usage, ranked_tokens
from brahmic_verify.surgery.crop import crop
from brahmic_verify.surgery.operation import SUPERWORD, operate
from brahmic_verify.surgery.profile import load_profile, merge_profiles
from brahmic_verify.surgery.recipe import Recipe, load_recipe
from brahmic_verify.surgery.superwords import pattern_of
from brahmic_verify.text.languages import INDIC, ROMANISED
from brahmic_verify.tokenizer.ranks import rank_table

sys.path.append(str(Path(__file__).resolve().parent.parent))
from scripts.embed_profiles import profile_of, romanised_lines, romanised_profile

ORDINARY_SIZE = 130_716
EVERY = 10
CODE_FILES = 400


def split(data: Path, out: Path, *code_folders: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    held_out, romanised = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for path in sorted((data / "audit").glob("*.jsonl.gz")):
            records = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
            held_out[path.name.partition(".")[0]] = [
                json.loads(r)["text"] for r in records[::EVERY]
            ]
            del records[::EVERY]
            Path(folder, path.stem).write_bytes(b"".join(records))
        train = profile_of([Path(folder)])
    train.languages["code"] = load_profile().languages["code"]
    train.save(out / "train.json")
    for language in ROMANISED:
        romanised[language] = romanised_lines(data, language)
        held_out[language] = romanised[language][::EVERY]
        del romanised[language][::EVERY]
    romanised_profile(romanised).save(out / "train-romanised.json")
    if files := sorted(file for folder in code_folders for file in folder.rglob("*.py")):
        drawn = files[:: 1 + len(files) // CODE_FILES]
        held_out["code"] = [file.read_text("utf-8", "replace")[:20_000] for file in drawn]
    (out / "held-out.json").write_text(json.dumps(held_out))


def fertilities(ranked: list[bytes], pattern: str, texts: dict[str, list[str]]) -> dict[str, float]:
    ranks = rank_table(ranked)
    encode = tiktoken.Encoding(
        "", pat_str=pattern, mergeable_ranks=ranks, special_tokens={}
    ).encode_ordinary
    return {
        code: sum(len(encode(text)) for text in each) / sum(len(text.split()) for text in each)
        for code, each in texts.items()
    }


def varied(recipe: Recipe, variant: str) -> Recipe:
    """`weights.romanised` stands for the weights of all nine languages."""
    for key, _, value in (setting.partition("=") for setting in variant.split()):
        if language := key.partition("weights.")[2]:
            codes = ROMANISED if language == "romanised" else [language]
            recipe = replace(recipe, weights=recipe.weights | dict.fromkeys(codes, float(value)))
        else:
            recipe = replace(recipe, **{key: json.loads(value)})
    return recipe


def score(folder: Path, recipe_name: str, *variants: str) -> None:
    recipe, held_out = load_recipe(recipe_name), json.loads((folder / "held-out.json").read_bytes())
    names = ["train.json", *["train-romanised.json"] * ("embedded-romanised" in recipe.profiles)]
    train = merge_profiles(load_profile(folder / name) for name in names)
    base = Store().resolve(recipe.base)
    ranked = ranked_tokens(base, recipe)
    cropped = fertilities(
        crop(ranked, load_recipe("paper"), ORDINARY_SIZE)[0], base.patterns[0], held_out
    )
    for variant in variants or [""]:
        changed = varied(recipe, variant)
        vocabulary = operate(ranked, Usage(train, base, changed), changed, ORDINARY_SIZE)
        scores = fertilities(vocabulary.ranked, pattern_of(base, changed), held_out)
        against = {code: scores[code] / cropped[code] - 1 for code in scores if code not in INDIC}
        romanised = [against.pop(code) for code in ROMANISED]
        superwords = list(vocabulary.added.values()).count(SUPERWORD)
        print(
            f"{variant or recipe.name}: Brahmic {mean(scores[code] for code in INDIC):.4f},",
            f"Hindi {scores['hi']:.3f}, {superwords} superwords;",
            *(f"{code} {change:+.2%}" for code, change in against.items()),
            f"romanised {mean(romanised):+.2%}, at worst {max(romanised):+.2%}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1] == "split":
        split(*map(Path, sys.argv[2:]))
    else:
        score(Path(sys.argv[2]), *sys.argv[3:])
