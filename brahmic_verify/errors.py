"""The errors that users see. Each message is one line: the cause, then the remedy."""


class InputError(Exception):
    """An input is there but cannot be used."""


class MissingInputError(InputError):
    """An input is absent. A check that needs it is `not-measured`."""

    def __init__(self, message: str, *, partial: str = "") -> None:
        super().__init__(message)
        self.partial = partial  # What could be measured without it.


class WrongKindError(InputError):
    """The question does not arise for this kind of tokenizer. A check is `not-applicable`."""


def first_line(error: BaseException) -> str:
    """A library's error, cut down to fit inside one of ours."""
    lines = str(error).strip().splitlines()
    return lines[0][:300].rstrip(".") if lines else type(error).__name__
