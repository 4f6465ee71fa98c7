"""Draws a paper's figure, and lists its points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.reproduction.paper import Panel
from orchestrator.results.analysis.statistics import estimate
from orchestrator.results.analysis.table import Column, Table
from orchestrator.results.report.canvas import add_legend, format_ticks, line_style, panels

MOST_MARKERS = 16  # on a line; a longer one is a curve
_DASHES = {"-repaired": "--", "-trivial": ":"}
_HATCHES = {"-repaired": "///", "-trivial": "..."}


def draw(content: Sequence[Panel], policies: list[str]) -> Figure:
    """`policies` grows by those that are new, so that each keeps its colour through a paper's figures."""
    figure, all_axes = panels(len(content), 3.0)
    entries: dict[str, Artist] = {}
    for axes, panel in zip(all_axes, content, strict=True):
        for place, (label, values) in enumerate(panel.lines.items()):
            suffix = next((suffix for suffix in _DASHES if label.endswith(suffix)), "")
            if (policy := label.removesuffix(suffix)) not in policies:
                policies.append(policy)
            entries[label] = _draw_values(axes, panel, place, values, policies.index(policy), suffix)
        axes.set(title=panel.title, xlabel=panel.x_title, ylabel=panel.y_title)
        format_ticks(axes.yaxis, panel.y_unit)
        if _has_bars(panel):
            axes.set_xticks(range(len(panel.x)), list(map(str, panel.x)))
            axes.grid(False, axis="x")
        else:
            format_ticks(axes.xaxis, panel.x_unit)
    add_legend(figure, entries)
    return figure


def points_of(content: Sequence[Panel]) -> Table:
    columns = [Column(key, key) for key in ("panel", "x_title", "y_title", "label", "x", "y")]
    table = Table("points", "", columns)
    for panel in content:
        for label, values in panel.lines.items():
            for x, row in zip(panel.x, values, strict=True):
                point = estimate(row[np.isfinite(row)].tolist())
                table.rows.append([panel.title, panel.x_title, panel.y_title, label, x, point])
    return table


def _has_bars(panel: Panel) -> bool:
    return isinstance(panel.x[0], str)


def _draw_values(
    axes: Axes, panel: Panel, place: int, values: np.ndarray, colour: int, suffix: str
) -> Artist:
    estimates = [estimate(row[np.isfinite(row)].tolist()) for row in values]
    low, mean, high = np.array([(e.low, e.mean, e.high) if e else [np.nan] * 3 for e in estimates]).T
    low = low.clip(0) if (values >= 0).all() else low
    style = line_style(colour)
    if _has_bars(panel):
        width = 0.8 / len(panel.lines)
        places = np.arange(len(panel.x)) - 0.4 + width * (place + 0.5)
        look = {"color": style["color"], "hatch": _HATCHES.get(suffix), "edgecolor": "white"}
        errors = np.maximum([mean - low, high - mean], 0)
        return axes.bar(places, mean, width, yerr=errors, error_kw={"lw": 0.8}, **look)[0]
    style["linestyle"] = _DASHES.get(suffix, "-." if style["linestyle"] != "-" else "-")
    style["marker"] = style["marker"] if len(panel.x) <= MOST_MARKERS else None
    axes.fill_between(panel.x, low, high, color=style["color"], alpha=0.12, lw=0)
    return axes.plot(panel.x, mean, **style)[0]
