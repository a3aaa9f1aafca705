"""What happens to text on its way through, with the tokenizer's traits allowed for."""

import pytest

from brahmic_verify.diagnose import long_runs, round_trips, splitting
from brahmic_verify.text.display import printable
from brahmic_verify.workspace.gate import traits

pytestmark = pytest.mark.health


def test_traits(check, gate, examine):
    """It changes text by design only as its baseline does, and not at all if it is lossless."""
    check.details["traits"] = [printable(trait.words) for trait in gate.design.traits.values()]
    examine(traits)


def test_normalizer_keeps_text(examine):
    """Each step of the normalizer is a trait that the vocabulary bears out."""
    examine(round_trips.normalizer_keeps_text)


def test_probes_come_back(examine):
    """The model-written probes survive a round trip."""
    examine(round_trips.probes_come_back)


def test_every_code_point_comes_back(examine):
    """All 1,112,064 Unicode scalar values survive a round trip."""
    examine(round_trips.every_code_point_comes_back)


@pytest.mark.parametrize("alphabet", round_trips.ALPHABETS)
def test_random_text_comes_back(alphabet, examine):
    """Seeded random text survives a round trip."""
    examine(round_trips.random_text_comes_back, alphabet)


def test_long_sequence_comes_back(examine):
    """A text of 256K tokens survives a round trip."""
    examine(round_trips.long_sequence_comes_back)


def test_encoding_is_deterministic(examine):
    """A text has the same IDs alone, in a batch and after loading the file again."""
    examine(round_trips.encoding_is_deterministic)


def test_offsets_cover_their_text(examine):
    """Each letter lies within the offsets of some token."""
    examine(splitting.offsets_cover_their_text)


def test_words_stay_whole_at_vowel_signs(examine):
    """The pre-tokenizer does not cut a word at its combining marks."""
    examine(splitting.words_stay_whole_at_vowel_signs)


def test_pattern_reads_the_same_in_other_engines(examine):
    """Oniguruma, in `tokenizers`, splits as tiktoken's and Python's engines would."""
    examine(splitting.pattern_reads_the_same_in_other_engines)


def test_numbers_split_by_one_rule(examine):
    """Numbers of one length are cut at the same places."""
    examine(splitting.numbers_split_by_one_rule)


@pytest.mark.parametrize("run", long_runs.RUNS)
def test_long_run(run, examine):
    """A megabyte of one character comes back whole, without a crash and in linear time."""
    examine(long_runs.long_run, run)
