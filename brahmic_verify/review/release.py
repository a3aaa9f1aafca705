"""The answer on the tokenizer under test: which of the paper's claims it breaks, and by what."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from brahmic_verify.assets import RELEASED
from brahmic_verify.files import read_toml
from brahmic_verify.review.ledger import FOLDER, ledger
from brahmic_verify.runs.results import GATE_SUITE, Record, Results
from brahmic_verify.runs.verdict import PASSING, Verdict
from brahmic_verify.text.display import counted, show, some

_OTHER_SUBJECT = "Other claims"
_OF_SUITES = {"roundtrip": "Text comes back unchanged", "surgery": "The build"}
_TOKEN_WIDTH = 64


@dataclass
class Breach:
    """Failed checks that have one cause: the same tokens, or else the same subject."""

    subject: str
    is_kept_by_the_paper: bool  # False if an erratum says that its own tokenizer breaks them too.
    records: list[Record] = field(default_factory=list)

    @property
    def tokens(self) -> list[str]:
        """The first of the tokens that are the cause, if the checks name any."""
        named = (token for r in self.records for token in r["details"].get("offenders", ()))
        return list(dict.fromkeys(named))

    @property
    def tokens_in_words(self) -> str:
        """Such as "the token 'abc'" or "the tokens 'a', 'b', 'c' and 9 more"."""
        shown = [_quoted(token) for token in self.tokens[:3]]
        counts = [record["details"].get("offender_count", 0) for record in self.records]
        total = max(len(self.tokens), *counts)
        if total == 1:
            return f"the token {shown[0]}"
        rest = f" and {total - len(shown):,} more" if total > len(shown) else ""
        return f"the tokens {', '.join(shown)}{rest}"

    def __str__(self) -> str:
        because = f", because of {self.tokens_in_words}" if self.tokens else ""
        return f"{self.subject}: {counted(len(self.records), 'check')} failed{because}."


def _quoted(token: str) -> str:
    """Return a token in quotes, written out unless only a count can show its length."""
    if token.strip() and len(token) <= _TOKEN_WIDTH:
        return f"'{token}'"
    return show(token, width=_TOKEN_WIDTH)


def is_about_the_file(record: Record) -> bool:
    """Return whether one of the paper's checks measures the tokenizer under test."""
    if record["suite"] == GATE_SUITE:
        return False
    claim = ledger().claims.get(record["id"])
    if claim is None:
        return record["test"] != "authors-results" and not record["id"].startswith("omissions/")
    return claim.tokenizer == RELEASED


def about_the_file(results: Results) -> list[Record]:
    """Return the records of the paper's checks that measure the tokenizer under test."""
    return list(filter(is_about_the_file, results["checks"]))


@cache
def subjects() -> dict[str, str]:
    """Return the subject of each claim, with the weightiest subjects first."""
    found: dict[str, str] = {}
    for subject, patterns in read_toml(FOLDER / "subjects.toml").items():
        for id_ in ledger().ids_of(patterns, f"subjects.toml, {subject}"):
            found.setdefault(id_, subject)
    return found


def breaches(results: Results) -> list[Breach]:
    """Return the failures by cause. First come claims that the paper's own tokenizer keeps."""
    failed = [record for record in about_the_file(results) if record["verdict"] == Verdict.FAILED]
    position = {id_: index for index, id_ in enumerate(subjects())}
    failed.sort(key=lambda record: position.get(record["id"], len(position)))
    found: list[Breach] = []
    for record in failed:
        claim = ledger().claims.get(record["id"])
        is_kept = claim is None or claim.erratum is None
        subject = subjects().get(record["id"]) or _OF_SUITES.get(record["suite"], _OTHER_SUBJECT)
        tokens = set(record["details"].get("offenders", ()))
        peers = [each for each in found if each.is_kept_by_the_paper == is_kept]
        with_its_tokens = [each for each in peers if tokens.intersection(each.tokens)]
        with_its_subject = [each for each in peers if each.subject == subject]
        matching = with_its_tokens or with_its_subject
        if matching:
            matching[0].records.append(record)
        else:
            found.append(Breach(subject, is_kept, [record]))
    return sorted(found, key=lambda breach: not breach.is_kept_by_the_paper)


def other_failures(results: Results) -> list[Record]:
    """Return the paper's failed checks that are about something else, such as a comparator."""
    return [
        record
        for record in results["checks"]
        if record["verdict"] == Verdict.FAILED
        and record["suite"] != GATE_SUITE
        and not is_about_the_file(record)
    ]


def answer(results: Results) -> str:
    """Return whether the tokenizer keeps the paper's claims, as a clause with no full stop."""
    if results["tokenizer"]["unrelated"]:
        return (
            "this is plainly another tokenizer than the paper's, so it does not keep the paper's "
            "claims. To check that it is sound, you probably want -m health or brahmic-verify check"
        )
    broken = breaches(results)
    if broken:
        return ". ".join(["this tokenizer does not keep the paper's claims", *_causes(broken)])
    verdicts = [record["verdict"] for record in about_the_file(results)]
    kept = sum(verdict in PASSING for verdict in verdicts)
    exceptions = []
    if Verdict.KNOWN_FAILURE in verdicts:
        exceptions.append(counted(verdicts.count(Verdict.KNOWN_FAILURE), "accepted failure"))
    if Verdict.REFUTED in verdicts:
        exceptions.append(f"{verdicts.count(Verdict.REFUTED):,} that our errata refute")
    if not kept and not exceptions:
        return "none of the paper's claims was measured on this tokenizer"
    apart = f", apart from {' and '.join(exceptions)}" if exceptions else ""
    return f"this tokenizer keeps the paper's claims that were measured on it{apart}"


def _causes(broken: list[Breach]) -> Iterator[str]:
    """Yield a sentence on what breaks the claims that the paper's own tokenizer keeps."""
    news = [breach for breach in broken if breach.is_kept_by_the_paper]
    if not news:
        yield "The paper's own tokenizer breaks the same ones"
        return
    with_tokens = [breach for breach in news if breach.tokens]
    if with_tokens:
        first = with_tokens[0]
        yield f'"{first.subject}" is broken by {first.tokens_in_words}'
    else:
        subjects_in_quotes = [f'"{breach.subject}"' for breach in news]
        yield f"It breaks those under {some(subjects_in_quotes, most=2)}"
