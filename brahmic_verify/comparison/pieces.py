"""Tokenizers' cuts of a text, for a terminal."""

from collections.abc import Iterator, Mapping

from rich.cells import cell_len
from rich.text import Text

from brahmic_verify.comparison.cuts import Cut
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.display import counted, printable, readable_piece

_COLOURS = ("black on #cfe3fa", "black on #d5efcf", "black on #fde5b8")
_FRAGMENT = "black on #f9c9c4"
_EDGE = "│"  # Shows the cuts where there is no colour.


def rows(cuts: Mapping[str, Cut], width: int, *, with_ids: bool) -> Iterator[Text]:
    """Yield each tokenizer's name and count, then its pieces, wrapped between pieces."""
    for name, cut in cuts.items():
        sizes = [counted(len(cut.ids), "token")]
        if cut.unknown:
            sizes.append(f"{cut.unknown:,} unknown")
        if cut.lost:
            sizes.append(f"{counted(cut.lost, 'character')} lost")
        yield Text.assemble((printable(name), "bold"), f": {', '.join(sizes)}")
        line, used = Text(_EDGE), 1
        for n, (id_, piece) in enumerate(zip(cut.ids, cut.pieces, strict=True)):
            shown = readable_piece(piece).replace(_EDGE, "\\u2502")
            label = f" {id_}" if with_ids else ""
            if used > 1 and used + cell_len(shown + label) >= width:
                yield line
                line, used = Text(_EDGE), 1
            line.append(shown, _FRAGMENT if is_fragment(piece) else _COLOURS[n % len(_COLOURS)])
            line.append(label, "dim").append(_EDGE)
            used += cell_len(shown + label) + 1
        yield line
