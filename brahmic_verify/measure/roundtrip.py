"""Whether `decode(encode(text))` gives the text back."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed
from brahmic_verify.files import sha256
from brahmic_verify.text.display import code_point, show
from brahmic_verify.tokenizer import TokenizerModel

_CHARACTERS_AT_ONCE = 2**16  # The library takes a hundred bytes for each token.


@dataclass(frozen=True)
class Change:
    text: str
    returned: str
    error: str | None = None

    @property
    def loses_text(self) -> bool:
        """Not so if it is canonically equivalent, or has only gained a prefix space."""
        before, after = (unicodedata.normalize("NFD", t) for t in (self.text, self.returned))
        return self.error is not None or after not in (before, f" {before}")

    def __str__(self) -> str:
        if self.error:
            return f"{show(self.text)} raises an error: {self.error}"
        pairs = enumerate(zip_longest(self.text, self.returned))
        at = next((index for index, (sent, got) in pairs if sent != got), 0)
        before, after = (
            code_point(text[at]) if at < len(text) else "the end of the text"
            for text in (self.text, self.returned)
        )
        start = max(0, at - 12)
        return (
            f"{show(self.text[start:])} comes back as {show(self.returned[start:])}: "
            f"at code point {at}, {before} became {after}"
        )


def changes(model: TokenizerModel, texts: Sequence[str]) -> list[Change]:
    """The texts whose SHA-256 differs after the round trip."""
    if len(texts) > 1 and sum(map(len, texts)) > _CHARACTERS_AT_ONCE:
        half = len(texts) // 2
        return changes(model, texts[:half]) + changes(model, texts[half:])
    try:
        returned = model.decode_batch(model.encode_batch(texts))
    except InputError:
        raise
    except Exception as error:
        raise_if_the_machine_failed(error)
        if len(texts) == 1:
            return [Change(texts[0], "", first_line(error))]
        return [change for text in texts for change in changes(model, [text])]
    return mismatches(texts, returned)


def mismatches(texts: Sequence[str], returned: Sequence[str]) -> list[Change]:
    return [
        Change(text, back)
        for text, back in zip(texts, returned, strict=True)
        if sha256(text.encode()) != sha256(back.encode())
    ]


def shrink(text: str, shows_fault: Callable[[str], bool], *, trials: int = 10_000) -> str:
    """Cut out ever smaller stretches for as long as the fault still shows, and trials are left."""
    size = len(text) // 2
    while size:
        start = 0
        while start < len(text):
            trials -= 1 + len(text) // 10_000  # A long text costs more.
            if trials < 0:
                return text
            shorter = text[:start] + text[start + size :]
            if shorter and shows_fault(shorter):
                text = shorter
            else:
                start += size
        size = min(size // 2, len(text) // 2)
    return text
