"""The report's charts, as inline SVG. They show measured values only."""

import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from brahmic_verify.assets import RELEASED, registry
from brahmic_verify.runs.results import Record
from brahmic_verify.text.display import printable
from brahmic_verify.text.languages import INDIC

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OURS, _OTHERS = "#b4451f", "#35618f"
_HEAT_MAP = "Tokens per word on FLORES-200. Lower is better."
_SCATTER = "Mean Brahmic against English fertility. The lower left is best."
_SATURATION = "Saturation curves of the build. A dot marks the slots given."
Fertilities = dict[str, dict[str, float]]


def draw_all(records: Mapping[str, Record]) -> dict[str, str]:
    """Return the SVG of each chart whose data this run measured, by its caption."""
    charts = {}
    measured = {id_: record for id_, record in records.items() if record["basis"] == "measured"}
    fertilities = _fertilities(measured)
    if fertilities:
        charts[_HEAT_MAP] = _heat_map(fertilities)
        charts[_SCATTER] = _scatter(fertilities)
    for record in records.values():
        curves = record["details"].get("curves")
        if curves:
            charts[_SATURATION] = _saturation(curves)
    return charts


def _fertilities(records: Mapping[str, Record]) -> Fertilities:
    """Return the row of each tokenizer that was measured in every language, the best first."""
    found = {}
    for name, asset in registry().tokenizers.items():
        cells = {code: records.get(f"flores200/{name}/{code}") for code in ("en", *INDIC, "mean")}
        row = {c: r["measured"] for c, r in cells.items() if r and isinstance(r["measured"], float)}
        if len(row) == len(cells) and min(row.values()) > 0:
            found["Under test" if name == RELEASED else asset.title] = row
    return dict(sorted(found.items(), key=lambda item: item[1]["mean"]))


def _axes(width: float, height: float) -> "Axes":
    from matplotlib.figure import Figure

    axes = Figure(figsize=(width, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _svg(axes: "Axes", name: str) -> str:
    import matplotlib

    stream = io.StringIO()
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    with matplotlib.rc_context({"svg.hashsalt": name, "svg.fonttype": "none"}):
        axes.figure.savefig(stream, format="svg", metadata=no_metadata)  # type: ignore[union-attr]
    svg = stream.getvalue()
    # Group ids repeat from chart to chart, and nothing refers to them.
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])


def _heat_map(fertilities: Fertilities) -> str:
    from matplotlib.colors import LogNorm

    rows = [list(row.values()) for row in fertilities.values()]
    axes = _axes(9, 0.6 + 0.36 * len(rows))
    axes.pcolormesh(rows, cmap="YlOrBr", norm=LogNorm(1, 20), edgecolors="white")
    codes = [code.title() for code in next(iter(fertilities.values()))]
    axes.set_xticks([x + 0.5 for x in range(len(codes))], codes)
    axes.set_yticks([y + 0.5 for y in range(len(rows))], list(fertilities))
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    for y, row in enumerate(rows):
        for x, value in enumerate(row):
            colour = "white" if value > 7 else "black"
            axes.text(
                x + 0.5, y + 0.5, f"{value:.2f}", ha="center", va="center", color=colour, size=9
            )
    return _svg(axes, "heat-map")


def _scatter(fertilities: Fertilities) -> str:
    axes = _axes(5.4, 3.8)
    for name, row in fertilities.items():
        point, ours = (row["en"], row["mean"]), name == "Under test"
        axes.scatter(*point, color=_OURS if ours else _OTHERS)
        axes.annotate(
            name, point, xytext=(6, -9 if ours else 2), textcoords="offset points", size=9
        )
    axes.margins(x=0.25, y=0.12)
    axes.set(xlabel="English tokens per word", ylabel="Mean Brahmic tokens per word")
    return _svg(axes, "scatter")


def _saturation(curves: Mapping[str, Any]) -> str:
    axes = _axes(5.4, 3.8)
    for script, curve in curves.items():
        saved = [tokens / 1e6 for tokens in curve["saved"]]
        slots = [index * curve["step"] for index in range(len(saved))]
        given = min(len(saved) - 1, round(curve["slots"] / curve["step"]))
        axes.plot(
            slots, saved, label=printable(script).replace("$", ""), marker="o", markevery=[given]
        )
    axes.set(xlabel="Slots", ylabel="Million tokens saved per billion words")
    axes.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return _svg(axes, "saturation")
