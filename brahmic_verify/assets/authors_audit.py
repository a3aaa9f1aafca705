"""The authors' published count of how often each token fires on their audit corpus."""

import csv
import io
from dataclasses import dataclass
from operator import itemgetter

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
    rows = filter(None, csv.reader(io.StringIO(content.decode().replace("\r", ""), newline="")))
    columns = itemgetter(*map(next(rows).index, ("token_id", "token_raw", "count")))
    fires, total = {}, 0
    for id_, surface, count in map(columns, rows):
        total += int(count)
        if int(id_) < _FIRST_SPECIAL_ID or not surface.startswith("<"):
            fires[from_surface(surface) or b""] = int(count)
    return AuthorsAudit(fires, total)
