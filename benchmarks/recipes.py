"""The table of docs/building.md: the recipes on the evaluation sets, beside the paper's figures.

python benchmarks/recipes.py DATA_FOLDER
"""

import re
import sys
from bisect import bisect
from itertools import accumulate
from pathlib import Path
from statistics import fmean

from brahmic_verify.assets import CROP, Store
from brahmic_verify.measure.tally import count
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.specs import resolve
from brahmic_verify.text.languages import (
    ALSO_SCHEDULED,
    EUROPEAN,
    INDIC,
    OUT_OF_SCOPE_LATIN,
    ROMANISED,
    corpus_of,
    language_name,
)
from brahmic_verify.tokenizer import TokenizerModel

OURS = ("o200k_base", CROP, "paper", "extended", "superword", "india", "india-superword")
WITH_SUPERWORDS = ("superword", "india-superword")
PRINTED = ("brahmic-131k", "sarvam-30b", "sarvam-1")
CODE = ("humaneval", "mbpp", "gsm8k")


def figures(model: TokenizerModel, store: Store) -> dict[str, float]:
    codes = (*INDIC, *ALSO_SCHEDULED, *EUROPEAN, *OUT_OF_SCOPE_LATIN, *ROMANISED)
    tallies = {code: count(model, store.corpus(corpus_of(code), code).documents) for code in codes}
    found = {code: tally.tokens_per_word for code, tally in tallies.items()}
    found |= {
        name: count(model, store.corpus(name).documents).tokens_per_character for name in CODE
    }
    return found | {
        "mean": fmean(found[code] for code in INDIC),
        "romanised": fmean(found[code] for code in ROMANISED),
        "fragments %": max(tallies[code].fragment_percent for code in INDIC),
    }


def recut_percent(model: TokenizerModel, sentences: list[str]) -> float:
    """Of prompts that end after a word, those whose tokens do not start the whole sentence's."""
    ends = recut = 0
    for sentence, ids in zip(sentences, model.encode_batch(sentences), strict=True):
        edges = list(accumulate(map(len, model.spell(ids))))
        prompts = [sentence[: word.end()] for word in re.finditer(r"\S(?= )", sentence)]
        for prompt, own in zip(prompts, model.encode_batch(prompts), strict=True):
            ends += 1
            recut += own != ids[: bisect(edges, len(prompt.encode()))]
    return 100 * recut / ends


def printed(name: str, code: str) -> str:
    claims = ledger().claims
    claim = claims.get(f"flores200/{name}/{code}") or claims.get(f"non-indic/{name}/{code}")
    return claim.printed if claim else ""


def main(store: Store) -> None:
    models = {name: resolve(name, store) for name in OURS}
    found = {name: figures(model, store) for name, model in models.items()}
    print(
        "|", " | ".join(["", *OURS, *PRINTED, *(f"% recut by {n}" for n in WITH_SUPERWORDS)]), "|"
    )
    for code in found[CROP]:
        cells = [f"{found[name][code]:.{4 if code in (*CODE, *EUROPEAN) else 3}f}" for name in OURS]
        cells += [printed(name, code) for name in PRINTED]
        if code in (*INDIC, "ur", "en"):
            sentences = store.corpus("flores200", code).documents[::4]
            cells += [f"{recut_percent(models[name], sentences):.1f}" for name in WITH_SUPERWORDS]
        print("|", " | ".join([language_name(code), *cells]), "|", flush=True)


if __name__ == "__main__":
    main(Store(Path(sys.argv[1])))
