"""One tokenizer under examination, and what is asked of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

from brahmic_verify.diagnose.traits import Design
from brahmic_verify.errors import WrongKindError
from brahmic_verify.tokenizer import TokenizerModel

Result = TypeVar("Result")


@dataclass
class Exam:
    model: TokenizerModel
    lossless: bool = False  # Whether even a trait may lose nothing.
    _done: dict[str, Any] = field(default_factory=dict)

    def once(self, name: str, compute: Callable[[], Result]) -> Result:
        """Share a piece of work between diagnostics."""
        if name not in self._done:
            self._done[name] = compute()
        return cast(Result, self._done[name])

    def shared(self, name: str, compute: Callable[[], Result]) -> Result:
        """Like `once`, for plain values, which another process may have worked out."""
        return self.once(name, compute)

    @cached_property
    def design(self) -> Design:
        self.model.encode("")  # If it does not load, that is another diagnostic's finding.
        return Design(self.model)

    @property
    def file(self) -> str:
        """The name of the file that an edit to the tokenizer goes in."""
        return self.model.path.name

    def require(self, holds: object, otherwise: str) -> None:
        if not holds:
            raise WrongKindError(otherwise)
