"""`brahmic-verify show`."""

import argparse
import sys
from pathlib import Path

from rich.console import Console

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.comparison import pieces
from brahmic_verify.comparison.cuts import cut
from brahmic_verify.errors import InputError
from brahmic_verify.files import as_utf8, format_of, write_atomically
from brahmic_verify.runs.outputs import Reads, refuse_to_overwrite
from brahmic_verify.runs.specs import resolve, short_names


def run(arguments: argparse.Namespace) -> int:
    store = Store(arguments.data, download=arguments.download)
    specs = list(dict.fromkeys(arguments.tokenizer))
    if arguments.out:
        piped = Path("/dev/stdin") if arguments.text in (None, "-") else None
        refuse_to_overwrite([arguments.out], Reads(specs, files=[piped], store=store).paths())
        format_of(arguments.out, [".html"])
    text = _text(arguments.text)
    console = Console()
    cuts = {}
    for name, spec in zip(short_names(specs), specs, strict=True):
        model = resolve(spec, store, say)
        cuts[name] = cut(model, text)
        if model.caveat:
            say(f"warning: {name}: {model.caveat}")
        for row in pieces.rows({name: cuts[name]}, console.width, with_ids=arguments.ids):
            console.print(row, soft_wrap=True)
    if arguments.out:
        from brahmic_verify.runs.reports.pages import fill

        page = fill("comparison/templates/cuts.html", text=text, cuts=cuts, with_ids=arguments.ids)
        write_atomically(arguments.out, page)
    return PASS


def _text(given: str | None) -> str:
    """Return the argument, or else standard input without its last line end."""
    if given is None and sys.stdin.isatty():
        raise InputError("there is no text; put it before --tokenizer, or pipe it in")
    try:
        if given not in (None, "-"):
            return given.encode().decode()
        piped = as_utf8(sys.stdin.buffer.read(), Path("standard input")).decode()
    except UnicodeError:
        raise InputError("the text is not valid UTF-8; convert it with iconv") from None
    return piped.removesuffix("\r\n" if piped.endswith("\r\n") else "\n")
