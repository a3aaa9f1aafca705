"""Chat templates, rendered in a sandbox."""

import pytest

from brahmic_verify.diagnose import chat

pytestmark = pytest.mark.health


def test_chat_template_tags_are_tokens(examine):
    """Every chat template renders, and each tag that it writes is one token."""
    examine(chat.chat_template_tags_are_tokens)


def test_chat_template_keeps_the_messages(examine):
    """A rendered chat holds the text of every message."""
    examine(chat.chat_template_keeps_the_messages)


def test_generation_prompt_opens_a_reply(examine):
    """The generation prompt has the header that the assistant's turns have."""
    examine(chat.generation_prompt_opens_a_reply)


def test_turn_end_stops_generation(examine):
    """Generation stops at the token that ends the assistant's turn."""
    examine(chat.turn_end_stops_generation)


def test_bos_and_eos_go_in_once(examine):
    """The config, the post-processor and the chat template agree on who inserts BOS and EOS."""
    examine(chat.bos_and_eos_go_in_once)
