"""`@claims`, by which a test in suites/ takes its cases from the ledger."""

from collections.abc import Callable
from typing import TypeVar

import pytest

from brahmic_verify.review.ledger import ledger

Test = TypeVar("Test", bound=Callable[..., None])


def claims(*patterns: str, measurable: bool = True) -> Callable[[Test], Test]:
    """Run a test once for each claim whose id matches. It receives a `ClaimCheck` as `claim`.

    With `measurable=False` it gets the claims whose input is not published, and otherwise the rest.
    """
    chosen = [claim for claim in ledger().matching(*patterns) if measurable == (not claim.needs)]
    if not chosen:
        raise LookupError(f"no claim in the ledger matches {patterns}")
    each = pytest.mark.parametrize("claim", chosen, ids=[c.id for c in chosen], indirect=True)
    return lambda test: pytest.mark.claim(each(test))
