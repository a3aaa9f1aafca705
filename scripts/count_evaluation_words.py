"""Make fixtures/word-counts/ from a data folder that holds the evaluation sets.

python scripts/count_evaluation_words.py DATA_FOLDER
"""

import sys
from pathlib import Path

from brahmic_verify.assets import Store, registry
from brahmic_verify.runs import word_counts

CORPORA = ("flores200", "romanised", "gsm8k")
# A text with longer "words" than this is written without spaces, and its words are sentences.
MOST_CHARACTERS_PER_WORD = 15


def main(data: Path) -> None:
    store = Store(data)
    for name in CORPORA:
        asset = registry().corpora[name]
        for language in store.languages(name) if asset.multilingual else [None]:
            corpus = store.corpus(name, language)
            text = " ".join(corpus.documents)
            if len(text) > MOST_CHARACTERS_PER_WORD * len(text.split()):
                print(f"left out {corpus.title}, which has no spaces between words")
                continue
            path = word_counts.path_of(name, language)
            word_counts.save(path, corpus.documents, title=corpus.title, credit=asset.credit)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
