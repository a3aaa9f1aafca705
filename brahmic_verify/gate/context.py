"""One tokenizer under examination, and what its diagnostics share."""

from contextlib import ExitStack
from functools import cached_property

from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate.traits import IntendedBehaviour
from brahmic_verify.memory import Memo
from brahmic_verify.tokenizer import TokenizerModel


class Exam(Memo):
    def __init__(self, model: TokenizerModel, *, lossless: bool = False) -> None:
        super().__init__()
        self.model = model
        self.lossless = lossless  # Whether even a trait may lose nothing.
        self.resources = ExitStack()  # Child processes and their files, for the owner to close.

    @cached_property
    def intended(self) -> IntendedBehaviour:
        self.model.normalize("")  # If it does not load, that is another diagnostic's finding.
        return IntendedBehaviour(self.model)

    def of(self, other: TokenizerModel) -> "Exam":
        """Return an exam of another tokenizer, whose child processes end with this one's."""
        exam = Exam(other)
        self.resources.enter_context(exam.resources)
        return exam

    @property
    def file(self) -> str:
        """The name of the file that an edit to the tokenizer goes in."""
        return self.model.path.name

    def require(self, holds: object, otherwise: str) -> None:
        """End the check as `not-applicable`, for this reason, unless something holds."""
        if not holds:
            raise WrongKindError(otherwise)
