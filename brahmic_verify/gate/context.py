"""What a check of the gate is given."""

from collections.abc import Sequence
from functools import cached_property

from brahmic_verify.errors import WrongKindError
from brahmic_verify.gate.text.traits import IntendedBehaviour
from brahmic_verify.memory import Memo
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.staging import Staging
from brahmic_verify.runs.workspace import BASELINE, Workspace


class CheckContext(Memo):
    """One tokenizer, and what its checks work out once and share."""

    def __init__(self, staging: Staging, *, lossless: bool = False) -> None:
        super().__init__()
        self.model = staging.model
        self.staging = staging  # For asking `transformers` about it.
        self.home = self.model.path.parent  # For an edited copy, the folder that it was made from.
        self.lossless = lossless  # Whether even a change that is by design may lose nothing.

    @cached_property
    def intended(self) -> IntendedBehaviour:
        """What the tokenizer does to text by design."""
        self.model.normalize("")  # Raises if it does not load, which another check reports.
        return IntendedBehaviour(self.model)

    @property
    def file(self) -> str:
        """The name of the file that an edit to the tokenizer goes in."""
        return self.model.path.name

    def require(self, holds: object, otherwise: str) -> None:
        """End the check as `not-applicable`, for this reason, unless something holds."""
        if not holds:
            raise WrongKindError(otherwise)


class RunContext(CheckContext):
    """The same, for the few checks that also need the run's corpora, settings or baseline."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.staging(), lossless=workspace.settings.lossless)
        self.workspace = workspace
        self.settings = workspace.settings
        self.home = self.settings.copy_of or self.home
        self.reporters: dict[str, str] = {}  # The id of the check that has reported each cause.
        self.offered: list[Sequence[Edit]] = []  # The edits of each fault so far.

    def has_reported(self, causes: Sequence[str]) -> bool:
        """Return whether an earlier check has a fault whose cause starts with one of these."""
        return any(cause.startswith(tuple(causes)) for cause in self.reporters)

    @cached_property
    def baseline(self) -> CheckContext | None:
        """The baseline that the user chose, if any."""
        if not self.settings.baseline:
            return None
        return CheckContext(self.workspace.staging(BASELINE))
