"""Special and other added tokens, chat templates and FIM."""

import jinja2
import pytest

from brahmic_verify.diagnose import chat_tags, pipeline
from brahmic_verify.text.display import show

pytestmark = pytest.mark.health


@pytest.fixture
def added(check, tokenizer):
    if not tokenizer.added:
        check.not_applicable("it has no added tokens")
    return tokenizer.added


def test_added_tokens_keep_their_ids(check, tokenizer, added):
    """The library gives each added token the ID that the file does."""
    if moved := pipeline.renumbered_on_load(tokenizer):
        token, id_ = moved[0]
        check.fail(
            f"{len(moved):,} added tokens get another ID on loading",
            example=f"{show(token.content)} is {token.id} in the file and loads as {id_}",
            remedy="number them without gaps, or list them in `model.vocab` too",
        )


def test_added_tokens_decode(check, tokenizer, added):
    """The decoder gives each added token back as it is written."""
    if mangled := pipeline.mangled_by_decoder(tokenizer):
        check.fail(
            f"the decoder mangles {len(mangled):,} added tokens",
            example=str(min(mangled, key=lambda change: len(change.text))),
            remedy="add such words to the vocabulary with merges, not as added tokens",
        )


def test_added_tokens_leave_spaces(check, tokenizer, added):
    """An added token does not swallow the whitespace beside it."""
    for token in sorted((t for t in added if t.lstrip or t.rstrip), key=lambda t: t.special)[:1]:
        # Around a control token, such as a mask, that is a design; around a word it loses text.
        (check.remark if token.special else check.fail)(
            "an added token strips whitespace",
            example=show(f"a {token.content} b"),
            remedy="unset `lstrip` and `rstrip`",
        )


def test_text_beside_added_tokens_comes_back(check, tokenizer, added):
    """An added token changes nothing in the text around it."""
    for special, report in ((False, check.fail), (True, check.remark)):
        if changed := pipeline.changed_beside(
            tokenizer, [t for t in added if t.special == special]
        ):
            report(
                f"text changes beside {'a special' if special else 'an added'} token",
                example=str(min(changed, key=lambda change: len(change.text))),
                remedy='turn `add_prefix_space` off, or set `prepend_scheme` to "first"',
            )


def test_control_tokens_are_not_plain_text(check, tokenizer, added):
    """Ordinary prose cannot spell a special token, which `decode` would drop by default."""
    if plain := pipeline.plain_control_tokens(tokenizer):
        check.fail(
            f"{len(plain):,} special tokens are ordinary text",
            example=show(plain[0]),
            remedy="set `special` to false, or put the literal in brackets",
        )


def test_control_tokens_hold_at_boundaries(check, tokenizer, added):
    """A chat, FIM or other special token is one ID, whatever text touches it."""
    if split := pipeline.not_matched_whole(tokenizer, [token for token in added if token.special]):
        check.fail(
            f"a special token is not matched in {len(split):,} trials",
            example=show(split[0]),
            remedy="set `normalized` to false, and see that no literal is empty or hides another",
        )


def test_look_alikes_are_plain_text(check, tokenizer, added):
    """Text that only resembles a control token does not become one."""
    literals = [name for name in tokenizer.special if len(name) > 2]
    texts = [
        t
        for name in literals
        for t in pipeline.look_alikes(name).values()
        if not any(s in t for s in literals)
    ]
    controls = set(tokenizer.special.values()) - {tokenizer.unknown_id}
    for text, ids in zip(texts, tokenizer.encode_batch(texts), strict=True):
        if controls.intersection(ids):
            check.fail(
                "a look-alike yields a control token",
                example=show(text),
                remedy="set `normalized` to false on special tokens",
            )


def test_fim_tokens_come_together(check, tokenizer):
    """Fill-in-the-middle needs its prefix, middle and suffix."""
    literals = {token.content for token in tokenizer.added}
    parts = ("prefix", "middle", "suffix")
    sets = [
        {name.replace(part, other) for other in parts}
        for name in sorted(literals)
        for part in parts
        if f"fim_{part}" in name
    ]
    if not sets:
        check.not_applicable("it has no FIM tokens")
    if absent := sorted(set.union(*sets) - literals):
        check.fail(
            "a FIM token is missing, so it is encoded as text",
            example=show(absent[0]),
            remedy="add it as a special token",
        )


def test_chat_template_tags_are_tokens(check, tokenizer):
    """Each tag that the chat template writes is one token. The template is read, never run."""
    templates = chat_tags.chat_templates(tokenizer)
    if not templates:
        check.not_applicable("it has no chat template")
    try:
        tags = [tag for template in templates for tag in chat_tags.tags_written_by(template)]
    except jinja2.TemplateSyntaxError as error:
        check.fail(
            "the chat template is not valid Jinja",
            example=f"line {error.lineno}: {error.message}",
            remedy="correct it",
        )
    check.measured = len(tags)
    literals = {token.content for token in tokenizer.added}
    for tag in (tag for tag in tags if tag not in literals):
        # Llama 2's format is plain text by design; a tag in bars never is.
        (check.fail if tag[1] in "|｜" else check.remark)(
            "the chat template writes a tag that is not a token",
            example=f"{show(tag)} takes {len(tokenizer.encode(tag))} tokens",
            remedy="add it as a special token, or use this model's own template",
        )
