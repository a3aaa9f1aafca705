"""A table of figures, written for a terminal, Markdown, LaTeX or HTML."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, Literal

from rich.cells import cell_len, set_cell_size

from brahmic_verify.text.display import printable

BEST: Final = "*"
LOSSY: Final = "†"
_GAP = "  "
# An underscore inside a word, as in o200k_base, starts no emphasis.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]<>|&~$!]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", LOSSY: r"\dag{}"},
    **{"[": "{[}", "*": "{*}"},  # Either would be read as part of the line break before it.
}


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | str | None = None
    mark: Literal["", "*", "†"] = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[Cell]]  # The first cell of each names it.

    def as_text(self, width: int) -> str:
        """Return the table for a terminal. Columns that do not fit go into further blocks."""
        # Each figure is followed by its mark or a space, so that the digits line up.
        first_heading, *headings = map(printable, self.columns)
        lines = [[first_heading, *(f"{heading} " for heading in headings)]]
        for name, *cells in self.rows:
            figures = [printable(cell.text) + (cell.mark or " ") for cell in cells]
            lines.append([printable(name.text) + name.mark, *figures])
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        widths[0] = min(widths[0], max(width // 2, 8))
        widths[1:] = [min(each, max(width - widths[0] - len(_GAP), 12)) for each in widths[1:]]

        def written(line: list[str], block: list[int]) -> str:
            cells = (
                " " * (widths[n] - cell_len(line[n])) + _cut(line[n], widths[n]) for n in block
            )
            name = set_cell_size(_cut(line[0], widths[0]), widths[0])
            return _GAP.join([name, *cells]).rstrip()

        blocks = ("\n".join(written(line, b) for line in lines) for b in _blocks(widths, width))
        return "\n\n".join(blocks)

    def as_markdown(self) -> str:
        def written(cell: Cell) -> str:
            text = markdown_text(cell.text)
            return f"**{text}**" if cell.mark == BEST else text + cell.mark

        lines = [map(markdown_text, self.columns), ["---", *["--:"] * (len(self.columns) - 1)]]
        rows = (
            f"| {' | '.join(line)} |" for line in [*lines, *(map(written, r) for r in self.rows)]
        )
        return f"## {markdown_text(self.title)}\n\n" + "\n".join(rows)

    def as_latex(self, caption: str = "") -> str:
        def written(cell: Cell) -> str:
            if cell.mark == BEST:
                return rf"\textbf{{{latex_text(cell.text)}}}"
            return latex_text(cell.text + cell.mark)

        def line(cells: Iterator[str]) -> str:
            return " & ".join(cells) + r" \\"

        return "\n".join(
            [
                r"\begin{table}[p]\centering",
                rf"\caption{{{latex_text(f'{self.title}. {caption}'.strip())}}}",
                rf"\begin{{tabular}}{{l{'r' * (len(self.columns) - 1)}}}\hline",
                line(map(latex_text, self.columns)) + r" \hline",
                *(line(map(written, row)) for row in self.rows),
                r"\hline\end{tabular}\end{table}",
            ]
        )

    def as_html(self) -> str:
        """Return a bare table, for a notebook."""

        def written(cell: Cell) -> str:
            text = html.escape(printable(cell.text))
            return f"<td><b>{text}</b></td>" if cell.mark == BEST else f"<td>{text}{cell.mark}</td>"

        head = "".join(f"<th>{html.escape(printable(name))}</th>" for name in self.columns)
        body = "".join(f"<tr>{''.join(map(written, row))}</tr>" for row in self.rows)
        caption = html.escape(printable(self.title))
        return f"<table><caption>{caption}</caption><tr>{head}</tr>{body}</table>"


def _cut(text: str, width: int) -> str:
    return text if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def _blocks(widths: list[int], width: int) -> Iterator[list[int]]:
    """Yield the numbers of the columns that fit side by side, after the rows' names."""
    block: list[int] = []
    for column in range(1, len(widths)):
        if block and widths[0] + sum(widths[n] + len(_GAP) for n in [*block, column]) > width:
            yield block
            block = []
        block.append(column)
    yield block


def markdown_text(text: str) -> str:
    """Return text that Markdown shows as it is."""
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(text))


def latex_text(text: str) -> str:
    """Return text that LaTeX shows as it is."""
    return "".join(_LATEX.get(character, character) for character in printable(text))
