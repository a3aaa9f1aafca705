"""Special and other added tokens."""

import pytest

from brahmic_verify.diagnose import added_tokens

pytestmark = pytest.mark.health


def test_added_tokens_keep_their_ids(examine):
    """The library gives each added token the ID that the file does."""
    examine(added_tokens.added_tokens_keep_their_ids)


def test_added_tokens_decode(examine):
    """The decoder gives each added token back as it is written."""
    examine(added_tokens.added_tokens_decode)


def test_added_tokens_leave_spaces(examine):
    """An added token does not swallow the whitespace beside it."""
    examine(added_tokens.added_tokens_leave_spaces)


def test_text_beside_added_tokens_comes_back(examine):
    """An added token changes nothing in the text around it."""
    examine(added_tokens.text_beside_added_tokens_comes_back)


def test_control_tokens_are_not_plain_text(examine):
    """Ordinary prose cannot spell a special token, which `decode` would drop by default."""
    examine(added_tokens.control_tokens_are_not_plain_text)


def test_control_tokens_hold_at_boundaries(examine):
    """A special token is one ID, whatever text touches it."""
    examine(added_tokens.control_tokens_hold_at_boundaries)


def test_look_alikes_are_plain_text(examine):
    """Text that only resembles a control token does not become one."""
    examine(added_tokens.look_alikes_are_plain_text)


def test_fim_tokens_come_together(examine):
    """Fill-in-the-middle has its prefix, middle and suffix tokens."""
    examine(added_tokens.fim_tokens_come_together)
