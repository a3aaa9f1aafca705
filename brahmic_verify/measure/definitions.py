"""Every metric that we report, defined once: what it is, whose convention, and which end wins."""

from typing import Literal, NamedTuple

RENYI_ORDER = 2.5
FEWEST_WORDS = 100  # For a morpheme score to be ranked.


class Metric(NamedTuple):
    better: Literal["lower", "higher"] | None
    meaning: str


METRICS = {
    "fertility": Metric(
        "lower",
        "Tokens per whitespace-separated word, each sentence encoded alone with no special token. "
        "Romanised text is an Indic language in Latin letters.",
    ),
    "bytes per token": Metric("higher", "UTF-8 bytes over tokens."),
    "characters per token": Metric("higher", "Code points over tokens."),
    "parity": Metric(
        "lower",
        "Tokens over the tokens of the same sentences in English, as in Petrov et al. (2023). "
        "Parallel text only.",
    ),
    "Rényi efficiency": Metric(
        "higher",
        f"Rényi entropy of order {RENYI_ORDER} of the token distribution (Zouhar et al., 2023), "
        "over the logarithm of the size of the whole vocabulary.",
    ),
    "Rényi efficiency, observed": Metric(
        None,
        "The same over the logarithm of the number of distinct tokens in the text, which is "
        "`tokenization-scorer`'s default. It favours a language that has few tokens.",
    ),
    "single-token words %": Metric("higher", "Runs of letters and marks with no cut inside."),
    "split graphemes %": Metric("lower", "Extended grapheme clusters with a cut inside."),
    "fragments %": Metric("lower", "Tokens that are not valid UTF-8 by themselves."),
    "unknown %": Metric(None, "Tokens that are the unknown token."),
    "lost %": Metric(
        None,
        "Characters that no token spells, apart from case, Unicode form and single spaces.",
    ),
    "Gini": Metric(
        "lower",
        "Inequality across languages: 0 if all cost the same. Of tokens for the same sentences in "
        "parallel text, and of tokens per byte otherwise.",
    ),
    "vocabulary size": Metric(None, "IDs, special tokens included."),
    "vocabulary in use %": Metric(None, "IDs that occur in the text, in any of its languages."),
    "vowel-sign starts %": Metric(
        "lower", "Of the tokens in a Brahmic script, those that begin with a dependent vowel sign."
    ),
    "script share %": Metric(
        None, "Tokens by the Unicode script of their whole characters. Special tokens are left out."
    ),
    "NFD same IDs %": Metric(
        "higher",
        "Of common words whose NFC and NFD spellings differ, those that get the same IDs in both.",
    ),
    "NFD cost %": Metric(None, "How many more tokens those words take in NFD than in NFC."),
    "digit group": Metric(None, "The most digits in a token, in the usual cut of a number."),
    "digit direction": Metric(
        None,
        "The end from which groups are filled: 1234 is 123|4 from the left, 1|234 from the right.",
    ),
    "digit consistency %": Metric(
        "higher", "Numbers that are cut like most others of their length, for 2 to 7 digits."
    ),
    "lexeme recall %": Metric(
        "higher",
        "Edges between lexemes, by Python's `tokenize` on HumanEval, at which a token ends. "
        "Whitespace is ignored.",
    ),
    "lexeme precision %": Metric(
        "higher", "Cuts that are at such an edge, of those outside strings and comments."
    ),
    "tokens per indent": Metric(
        "lower", "The tokens that indentation adds to HumanEval, for each indented line."
    ),
    "morpheme recall %": Metric(
        "higher",
        "After MorphScore (Arnett et al., 2025): of distinct words that are a lemma and a suffix, "
        "those cut between the two. Each follows a space, and one-token words are counted apart. "
        f"A score on under {FEWEST_WORDS} words is too few to rank.",
    ),
    "morpheme precision %": Metric("higher", "Cuts in those words that are at that edge."),
}
DEFINITIONS = {name: metric.meaning for name, metric in METRICS.items()}
