"""The paper's four verification scripts, with its arguments, fields and exit codes."""

import argparse
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path

from brahmic_verify.cli import exits
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import difference
from brahmic_verify.text.display import printable, show_tokens
from brahmic_verify.tokenizer import TokenizerModel, load

Arguments = Sequence[str] | None
_SPEC = "a tokenizer file or folder, or a registered name"


def script(body: Callable[[argparse.ArgumentParser, Arguments], int]) -> Callable[..., int]:
    @wraps(body)
    def main(argv: Arguments = None) -> int:
        parser = argparse.ArgumentParser(description=body.__doc__)
        return exits.run(lambda: body(parser, argv))

    return main


def _open(spec: str, data: Path | None = None, *, download: bool = False) -> TokenizerModel:
    if Path(spec).exists():  # The usual case needs no registry, which takes time to import.
        return load(Path(spec))
    from brahmic_verify.assets import Store
    from brahmic_verify.runs.specs import resolve

    return resolve(spec, Store(data, download=download))


def _conclude(fields: dict[str, object], *, passed: str, failed: str | None) -> int:
    width = max(map(len, fields)) + 3
    for name, value in fields.items():
        print(printable(f"{name + ':':{width}}{format(value, ',' if type(value) is int else '')}"))
    print(printable(f"FAIL: {failed}" if failed else f"PASS: {passed}"))
    return exits.FAIL if failed else exits.PASS


def _offence(offenders: list[bytes], what: str) -> str | None:
    named = show_tokens(dict.fromkeys(offenders))
    return f"{len(offenders):,} {what}: {named}." if offenders else None


@script
def no_cross_script_merges(parser: argparse.ArgumentParser, argv: Arguments) -> int:
    """Check that no merge joins two writing systems."""
    parser.add_argument("tokenizer", help=_SPEC)
    spec = parser.parse_args(argv).tokenizer
    model = _open(spec)
    if not model.merges:
        raise InputError(
            f"{spec} has no merge list to scan; verify_kronecker_constraints_unified checks tokens"
        )
    offenders = structure.cross_script_merges(model)
    return _conclude(
        {
            "tokenizer": spec,
            "merge-rule entries": len(model.merges),
            "cross-script": len(offenders),
        },
        passed="no cross-script entries in the merge list.",
        failed=_offence(offenders, "merge entries join two writing systems"),
    )


@script
def max_byte_length(parser: argparse.ArgumentParser, argv: Arguments) -> int:
    """Check that no normal token is longer than a ceiling."""
    parser.add_argument("tokenizer", help=_SPEC)
    parser.add_argument("max_bytes", nargs="?", type=int, default=structure.CEILING)
    arguments = parser.parse_args(argv)
    model, ceiling = _open(arguments.tokenizer), arguments.max_bytes
    offenders = structure.over_ceiling(model.tokens.values(), ceiling)
    return _conclude(
        {
            "tokenizer": arguments.tokenizer,
            "vocab size": model.vocab_size,
            "max_bytes limit": ceiling,
            f"tokens > {ceiling} bytes": len(offenders),
        },
        passed=f"all {len(model.tokens):,} normal tokens are within {ceiling} bytes.",
        failed=_offence(offenders, f"normal tokens are over {ceiling} bytes"),
    )


@script
def kronecker_constraints_unified(parser: argparse.ArgumentParser, argv: Arguments) -> int:
    """Check both constraints on tokenizers of any kind. With none, tabulate the registered ones."""
    parser.add_argument("tokenizers", nargs="*", help=_SPEC)
    parser.add_argument("--data", type=Path, help="a data folder; also BRAHMIC_VERIFY_DATA")
    parser.add_argument("--download", action="store_true", help="fetch what is absent")
    arguments = parser.parse_args(argv)

    def row(spec: str) -> structure.Constraints:
        return structure.constraints(_open(spec, arguments.data, download=arguments.download))

    if not arguments.tokenizers:
        return _tabulate_registry(row)
    rows = {spec: row(spec) for spec in arguments.tokenizers}
    _print_table(rows)
    offences = [
        f"{spec}: {offence}"
        for spec, found in rows.items()
        for offence in (
            _offence(found.over_ceiling, f"tokens are over {structure.CEILING} bytes"),
            _offence(found.cross_script, "tokens span two writing systems"),
        )
        if offence
    ]
    passed = f"no token is over {structure.CEILING} bytes or spans two writing systems."
    return _conclude({"tokenizers": len(rows)}, passed=passed, failed=" ".join(offences))


def _tabulate_registry(row: Callable[[str], structure.Constraints]) -> int:
    """The verdict is on the paper's claim: its own two tokenizers are clean, and no other is."""
    from brahmic_verify.assets import CROP, RELEASED, registry

    rows: dict[str, structure.Constraints] = {}
    absent = []
    for name in registry().tokenizers:
        try:
            rows[name] = row(name)
        except MissingInputError as error:
            absent.append(f"not measured: {error}")
    _print_table(rows)
    for line in absent:
        print(printable(line))
    compared = [name for name in rows if registry().tokenizers[name].in_paper]
    odd = [name for name in compared if rows[name].clean != (name in (RELEASED, CROP))]
    clean = ", ".join(name for name in compared if rows[name].clean)
    return _conclude(
        {"measured": len(rows), "absent": len(absent)},
        passed=f"of the paper's {len(compared)} tokenizers measured, the clean are: {clean}.",
        failed=f"the paper says otherwise of {', '.join(odd)}." if odd else None,
    )


def _print_table(rows: dict[str, structure.Constraints]) -> None:
    table = [("tokenizer", "pre-tokenizer", "vocab", "max byte", "> 32 B", "cross-script", "clean")]
    for name, row in rows.items():
        counts = (row.vocab_size, row.longest, len(row.over_ceiling), len(row.cross_script))
        vocab, longest, over, crossing = (f"{count:,}" for count in counts)
        over += f" (+{len(row.special_over_ceiling)} special)" if row.special_over_ceiling else ""
        clean = "yes" if row.clean else "no"
        table.append((name, row.pre_tokenizer, vocab, longest, over, crossing, clean))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print(printable("  ".join(map(str.ljust, line, widths)).rstrip()))


@script
def structural_identity(parser: argparse.ArgumentParser, argv: Arguments) -> int:
    """Check that two tokenizers differ in nothing but their special tokens."""
    parser.add_argument("first", nargs="?", default="sarvam-m", help=_SPEC)
    parser.add_argument("second", nargs="?", default="tekken", help=_SPEC)
    arguments = parser.parse_args(argv)
    first = _open(arguments.first)
    second = first if arguments.second == arguments.first else _open(arguments.second)
    found = difference(first, second)
    return _conclude(
        {
            "first": arguments.first,
            "second": arguments.second,
            "normal tokens": f"{len(first.tokens):,} and {len(second.tokens):,}",
            "special tokens that differ": len(found.special),
        },
        passed="normal vocabulary, merges and pipeline are identical.",
        failed=", ".join(found.beyond_special_tokens()),
    )
