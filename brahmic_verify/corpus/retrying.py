"""Asking a busy server again."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

ATTEMPTS = 4
FIRST_WAIT_SECONDS = 1
LONGEST_WAIT_SECONDS = 300  # The Hub's rate limits last five minutes.
Result = TypeVar("Result")


def retried(request: Callable[[], Result]) -> Result:
    """Make a request again after a 429 or 5xx, after the wait that the server asks for."""
    for attempt in range(ATTEMPTS - 1):
        try:
            return request()
        except Exception as error:
            response = _busy_response(error)
            if response is None:
                raise
            asked = _wait_asked_by(response)
            if asked is not None and asked > LONGEST_WAIT_SECONDS:
                raise
            time.sleep(FIRST_WAIT_SECONDS * 2**attempt if asked is None else asked)
    return request()


def is_busy(error: BaseException) -> bool:
    """Return whether a server answered with 429 or 5xx."""
    return _busy_response(error) is not None


def _wait_asked_by(response: Any) -> float | None:
    """Return the seconds in `Retry-After`, or else those until the Hub's rate limit is lifted."""
    from huggingface_hub.utils import parse_ratelimit_headers  # type: ignore[attr-defined]

    seconds = seconds_to_wait(response.headers.get("Retry-After"))
    # The Hub sends `RateLimit` with every answer, but it says how long to wait only in a 429.
    if seconds is None and status_of(response) == 429:
        limit = parse_ratelimit_headers(response.headers)
        if limit:
            return limit.reset_in_seconds + 1  # It rounds down.
    return seconds


def status_of(response: Any) -> int | None:
    """Return the HTTP status of a response of urllib or of the Hub's client."""
    status = getattr(response, "status_code", None) or getattr(response, "code", None)
    return status if isinstance(status, int) else None


def _busy_response(error: BaseException | None) -> Any:
    """urllib's error is itself the response; the Hub's client holds one, perhaps as a cause."""
    while error is not None:
        response = getattr(error, "response", error)
        status = status_of(response)
        if status and (status == 429 or 500 <= status < 600):
            return response
        error = error.__cause__
    return None


def seconds_to_wait(retry_after: str | None) -> float | None:
    """Read the header, which holds seconds or a date.

    >>> [seconds_to_wait(value) for value in ("7", "Wed, 21 Oct 2015 07:28:00 GMT", "soon")]
    [7, 0, None]
    """
    if retry_after and retry_after.strip().isdecimal():
        return int(retry_after)
    try:
        return max(
            0, (parsedate_to_datetime(retry_after or "") - datetime.now(UTC)).total_seconds()
        )
    except (TypeError, ValueError):
        return None
