"""The file's own tables and saved settings."""

import pytest

from brahmic_verify.diagnose import dead_tokens, vocabulary

pytestmark = pytest.mark.health


def test_loads(examine):
    """The library loads the file as it is saved."""
    examine(vocabulary.loads)


def test_no_saved_truncation(examine):
    """The file does not cut long texts short."""
    examine(vocabulary.no_saved_truncation)


def test_no_saved_padding(examine):
    """The file does not pad, which would inflate every count."""
    examine(vocabulary.no_saved_padding)


def test_no_saved_dropout(examine):
    """The file does not skip merges at random."""
    examine(vocabulary.no_saved_dropout)


def test_every_byte_has_a_token(examine):
    """No byte of UTF-8 is dropped, in encoding or in decoding."""
    examine(vocabulary.every_byte_has_a_token)


def test_unknown_token_exists(examine):
    """The unknown token that the model names is in its vocabulary."""
    examine(vocabulary.unknown_token_exists)


def test_merges_name_real_tokens(examine):
    """Both parts of each merge, and what it makes, are in the vocabulary."""
    examine(vocabulary.merges_name_real_tokens)


def test_merges_are_listed_once(examine):
    """No merge is repeated, which would give it its later rank."""
    examine(vocabulary.merges_are_listed_once)


def test_merges_reach_every_token(examine):
    """The merges arrive at every token, so that no embedding row is wasted."""
    examine(dead_tokens.merges_reach_every_token)


def test_pipeline_lets_every_token_through(examine):
    """No token is always rewritten by the normalizer or split by the pre-tokenizer."""
    examine(dead_tokens.pipeline_lets_every_token_through)


def test_each_id_has_one_token(examine):
    """No two tokens share an ID."""
    examine(vocabulary.each_id_has_one_token)


def test_each_token_has_one_id(examine):
    """No token is listed twice."""
    examine(vocabulary.each_token_has_one_id)


def test_ids_have_no_gaps(examine):
    """An embedding matrix with a row for each token has one for every ID."""
    examine(vocabulary.ids_have_no_gaps)


def test_entries_use_the_byte_alphabet(examine):
    """A byte-level vocabulary spells a space as Ġ, and so on."""
    examine(dead_tokens.entries_use_the_byte_alphabet)
