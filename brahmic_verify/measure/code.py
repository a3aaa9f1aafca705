"""How a tokenizer cuts Python: against the language's own lexemes, and at indentation."""

import io
import re
import tokenize
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

from brahmic_verify.measure.boundaries import cuts_by_text
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.loss import lost_characters
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel

_INDENT = re.compile(r"^[ \t]+(?=\S)", re.MULTILINE)


def figures(model: TokenizerModel, programs: Sequence[str]) -> dict[str, float]:
    """Lexeme recall and precision, the cost of an indent, and the share of text that is lost.

    `x+=10` has lexeme edges after `x` and `+=`. Cut as `x+`, `=`, `1`, `0`, one edge of two is
    found (recall 50%), by one cut of three (precision 33%).
    """
    encoding = encode(model, Sample(list(programs)))
    found = edges = made = 0
    for program, offsets in zip(programs, cuts_by_text(encoding), strict=True):
        place_of, lexeme_edges, judged = _lexemes(program)
        cuts = {place_of[offset] for offset in offsets if 0 <= offset < len(place_of)} & judged
        found += len(cuts & lexeme_edges)
        edges += len(lexeme_edges)
        made += len(cuts)
    flat = [_INDENT.subn("", program) for program in programs]
    without = sum(map(len, model.encode_batch([text for text, _ in flat])))
    return {
        "lexeme recall %": 100 * found / max(edges, 1),
        "lexeme precision %": 100 * found / max(made, 1),
        "tokens per indent": (len(encoding.flat) - without) / max(sum(n for _, n in flat), 1),
        "lost %": 100 * lost_characters(encoding) / encoding.sample.sizes[1],
    }


@lru_cache(maxsize=256)
def _lexemes(program: str) -> tuple[list[int], set[int], set[int]]:
    """Each byte offset's place, the places between lexemes, and those outside strings and comments.

    A place counts the bytes before it that are not whitespace, so both ends of a space are one.
    """
    place_of = [0, *accumulate(byte > 0x20 for byte in program.encode())]
    lines = io.StringIO(program).readlines()
    line_starts = [0, *accumulate(len(line.encode()) for line in lines)]

    def place(row: int, column: int) -> int:
        return place_of[line_starts[row - 1] + len(lines[row - 1][:column].encode())]

    edges, judged, depth = set[int](), set[int](), 0
    for lexeme in tokenize.generate_tokens(iter(lines).__next__):
        kind = tokenize.tok_name[lexeme.type]
        # Python 3.12 takes f-strings apart. They stay one lexeme here, as in 3.11.
        depth += kind.endswith("STRING_START") - kind.endswith("STRING_END")
        if lexeme.string.strip() and not depth:
            start, end = place(*lexeme.start), place(*lexeme.end)
            edges.add(end)
            judged.update(
                [end] if "STRING" in kind or kind == "COMMENT" else range(start + 1, end + 1)
            )
    return place_of, edges - {place_of[-1]}, judged - {place_of[-1]}
