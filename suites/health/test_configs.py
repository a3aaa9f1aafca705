"""The rest of the model's folder: what counting never touches, and training does."""

import pytest

from brahmic_verify.diagnose import auto_tokenizer, configs, post_processor, siblings

pytestmark = pytest.mark.health


def test_post_processor_keeps_the_text(examine):
    """With special tokens on, as they are by default, a text and a pair are encoded whole."""
    examine(post_processor.post_processor_keeps_the_text)


def test_post_processor_ids(examine):
    """The tokens that are put around a text go in under their own IDs."""
    examine(post_processor.post_processor_ids)


def test_config_matches_the_file(examine):
    """The tokenizer's configs agree, and name only tokens and IDs that it has."""
    examine(configs.config_matches_the_file)


def test_padding_is_not_eos(examine):
    """Training code that masks padding by its ID does not mask EOS with it."""
    examine(configs.padding_is_not_eos)


def test_max_length_fits_the_model(examine):
    """Truncation stops at the length that the model can take."""
    examine(configs.max_length_fits_the_model)


def test_model_config_fits(examine):
    """The model's configs have room for every ID, and the tokenizer's BOS, EOS and padding."""
    examine(configs.model_config_fits)


def test_weights_cover_every_id(examine):
    """The embedding and the output layer have a row for every ID."""
    examine(configs.weights_cover_every_id)


def test_tokenizer_files_agree(examine):
    """The other tokenizer files in the folder give the same IDs."""
    examine(siblings.tokenizer_files_agree)


def test_auto_tokenizer_agrees(examine):
    """`AutoTokenizer` gives the IDs and the text that the file itself does."""
    examine(auto_tokenizer.auto_tokenizer_agrees)
