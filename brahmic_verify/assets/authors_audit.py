"""The authors' published count of how often each token fires on their audit corpus."""

import csv
import io
from dataclasses import dataclass

from brahmic_verify.text.bytelevel import from_surface

NAME = "authors-audit"
PATH = "reference/authors-audit/token_frequency.csv.gz"
_FIRST_SPECIAL_ID = 130_716


@dataclass(frozen=True)
class AuthorsAudit:
    fires: dict[bytes, int]  # Of the normal tokens.
    total: int  # Special tokens included.


def parse(content: bytes) -> AuthorsAudit:
    # A bare carriage return would end a row. It stands only in a column that we do not read.
    rows = list(csv.DictReader(io.StringIO(content.decode().replace("\r", ""), newline="")))
    fires = {
        from_surface(row["token_raw"]) or b"": int(row["count"])
        for row in rows
        if int(row["token_id"]) < _FIRST_SPECIAL_ID or not row["token_raw"].startswith("<")
    }
    return AuthorsAudit(fires, sum(int(row["count"]) for row in rows))
