"""Train the rows that `brahmic-verify extend` added, from Python. Needs the extra `torch`.

    python examples/train_new_rows.py EXTENDED NEW_LANGUAGE.txt ENGLISH.txt --out DIR

Each file has a sentence or a paragraph on each line. The English is replayed, so that the new rows
learn to stay out of it.
"""

import argparse
import tempfile
from pathlib import Path

import brahmic_verify


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "model", "text", "english":
        parser.add_argument(name, type=Path)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--rate", type=float, help="the learning rate")
    parser.add_argument("--baseline", help="the model that was extended, to compare with")
    parser.add_argument("--out", type=Path, help="save the trained model here")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        trained = brahmic_verify.train(
            arguments.model,
            arguments.text,
            arguments.out or Path(scratch, "trained"),
            steps=arguments.steps,
            learning_rate=arguments.rate,
            replay=arguments.english,
            baseline=arguments.baseline,
        )
    print(trained)


if __name__ == "__main__":
    main()
