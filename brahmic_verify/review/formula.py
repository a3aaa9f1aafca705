"""The paper's arithmetic, redone on its printed figures with their rounding carried along.

A formula is a Python expression in which a string is the id of a claim: `'a/b/c' / 2`. With a
`*` or `|` in one of its parts, a string is a list of them; `*` passes over rows of totals.
"""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import product
from typing import Any

from brahmic_verify.review.ledger import Claim, each_id
from brahmic_verify.runs.printed_values import Interval, parse

_SUMMARY_ROWS = {"total", "share"}
_HUNDRED, _ONE = Interval.exactly(100), Interval.exactly(1)


def _combine(
    operation: Callable[[float, float], float],
) -> Callable[[Interval, Interval], Interval]:
    """Return the operation on intervals. Its extremes lie where both inputs are at an end."""

    def apply(a: Interval, b: Interval) -> Interval:
        corners = [operation(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
        return Interval(min(corners), operation(a.point, b.point), max(corners))

    return apply


_add, _subtract, _multiply = map(_combine, (operator.add, operator.sub, operator.mul))
_divide = _combine(lambda a, b: a / b if b else math.inf)


def _count(values: list[Interval]) -> Interval:
    return Interval.exactly(len(values))


def _mean(values: list[Interval]) -> Interval:
    return _divide(reduce(_add, values), _count(values))


def _count_below(values: list[Interval], limits: list[Interval]) -> Interval:
    """Return how many values lie below their limit: surely, as printed, and possibly."""
    pairs = list(zip(values, limits * len(values) if len(limits) == 1 else limits, strict=True))
    return Interval(
        sum(value.high < limit.low for value, limit in pairs),
        sum(value.point < limit.point for value, limit in pairs),
        sum(value.low < limit.high for value, limit in pairs),
    )


def _rank(value: Interval, among: list[Interval]) -> Interval:
    others = list(among)
    others.remove(value)
    return _add(_ONE, _count_below(others, [value]))


def _negated(value: Interval) -> Interval:
    return Interval(-value.high, -value.point, -value.low)


def _flat(arguments: tuple[Any, ...]) -> list[Interval]:
    return [item for each in arguments for item in (each if isinstance(each, list) else [each])]


def _elementwise(function: Callable[[Interval, Interval], Interval]) -> Callable[[Any, Any], Any]:
    """Return the function, made to take a list for either argument, as NumPy would."""

    def apply(a: Any, b: Any) -> Any:
        if isinstance(a, list) and isinstance(b, list):
            return [function(x, y) for x, y in zip(a, b, strict=True)]
        if isinstance(a, list) or isinstance(b, list):
            return [function(x, y) for x, y in product(_flat((a,)), _flat((b,)))]
        return function(a, b)

    return apply


_OPERATORS = {
    ast.Add: _elementwise(_add),
    ast.Sub: _elementwise(_subtract),
    ast.Mult: _elementwise(_multiply),
    ast.Div: _elementwise(_divide),
}
_FUNCTIONS: dict[str, Any] = {
    "sum": lambda *values: reduce(_add, _flat(values)),
    "mean": _mean,
    "min": lambda *values: reduce(_combine(min), _flat(values)),
    "max": lambda *values: reduce(_combine(max), _flat(values)),
    "count": _count,
    "count_below": lambda values, limits: _count_below(_flat((values,)), _flat((limits,))),
    "rank_lowest": _rank,
    "rank_highest": lambda value, among: _rank(_negated(value), list(map(_negated, among))),
    "percent": _elementwise(lambda a, b: _multiply(_HUNDRED, _divide(a, b))),
    "more": _elementwise(lambda a, b: _multiply(_HUNDRED, _subtract(_divide(a, b), _ONE))),
    "less": _elementwise(lambda a, b: _multiply(_HUNDRED, _subtract(_ONE, _divide(a, b)))),
}


def evaluate(formula: str, claims: Mapping[str, Claim]) -> Interval:
    """Return the values that a formula can have, given the rounding of its inputs."""

    def figure(id_: str) -> Interval:
        parsed = parse(claims[id_].printed)
        if parsed is None:
            raise ValueError(f"{id_} is not a figure")
        return parsed

    def look_up(pattern: str) -> Interval | list[Interval]:
        if not {"*", "|"} & set(pattern):
            return figure(pattern)
        return list(map(figure, _matching(pattern, claims)))

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(str(pattern)):
                return look_up(pattern)
            case ast.Constant(int(number) | float(number)):
                return Interval.exactly(number)
            case ast.UnaryOp(ast.USub(), operand):
                return _negated(value(operand))
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                return _OPERATORS[type(operation)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments) if name in _FUNCTIONS:
                return _FUNCTIONS[name](*map(value, arguments))
        raise ValueError(f"cannot evaluate {ast.unparse(node)}")

    result = value(ast.parse(formula, mode="eval").body)
    if not isinstance(result, Interval):
        raise ValueError(f"{formula} gives a list, not one figure")
    return result


def inputs(formula: str, claims: Mapping[str, Claim]) -> list[str]:
    """Return the ids of the figures that a formula reads."""
    constants = (n.value for n in ast.walk(ast.parse(formula)) if isinstance(n, ast.Constant))
    patterns = (value for value in constants if isinstance(value, str))
    return list(dict.fromkeys(id_ for pattern in patterns for id_ in _matching(pattern, claims)))


def _matching(pattern: str, claims: Mapping[str, Claim]) -> list[str]:
    ids = []
    for wanted in each_id(pattern):
        if "*" not in wanted:
            ids += [wanted] if wanted in claims else []
            continue
        parts = wanted.split("/")
        ids += [id_ for id_ in claims if id_.startswith(parts[0]) and _fits(id_.split("/"), parts)]
    if not ids:
        raise ValueError(f"no claim matches {pattern}")
    return ids


def _fits(parts: list[str], wanted: list[str]) -> bool:
    return len(parts) == len(wanted) and all(
        part == want or (want == "*" and part not in _SUMMARY_ROWS)
        for part, want in zip(parts, wanted, strict=True)
    )
