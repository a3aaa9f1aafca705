"""The seven verdicts that a check can have."""

from enum import StrEnum


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    MET = "met"
    REFUTED = "refuted"
    FAILED = "failed"
    KNOWN_FAILURE = "known-failure"
    NOT_MEASURED = "not-measured"
    NOT_APPLICABLE = "not-applicable"


PASSING = (Verdict.REPRODUCED, Verdict.MET)
EXPECTED_FAILURES = (Verdict.REFUTED, Verdict.KNOWN_FAILURE)  # pytest's xfail.
