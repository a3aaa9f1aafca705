"""Review the BrahmicTokenizer-131K paper, and check, compare, extend and build tokenizers.

This module loads into every pytest run on the machine, so the functions are imported on first use.
"""

from typing import TYPE_CHECKING

from brahmic_verify.errors import IncompleteError, InputError

if TYPE_CHECKING:
    from brahmic_verify.api import (
        Build,
        Comparison,
        Counts,
        Extension,
        Report,
        Tokenizer,
        Training,
        build,
        check,
        compare,
        count,
        extend,
        load,
        train,
    )

__version__ = "0.1.0"
__all__ = [
    "Build",
    "Comparison",
    "Counts",
    "Extension",
    "IncompleteError",
    "InputError",
    "Report",
    "Tokenizer",
    "Training",
    "build",
    "check",
    "compare",
    "count",
    "extend",
    "load",
    "train",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from brahmic_verify import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
