"""A figure for each swept key: the chosen metrics against it, a line for each policy."""

import re
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from orchestrator.results.analysis.groups import Group, describe
from orchestrator.results.analysis.metrics import COST, Metric
from orchestrator.results.analysis.tables import chosen_metrics
from orchestrator.results.report.canvas import INK, Drawing, Subject, add_legend, format_ticks, panels, short

USUAL_METRICS = ["hit_ratio", "mean_latency_ms"]
Line = list[Group | None]  # one for each value of the key


def draw_sweeps(subject: Subject) -> list[Drawing]:
    sweep = subject.folder.experiment["sweep"]
    return [_draw_sweep(subject, key, choices) for key, choices in sweep.items() if len(choices) > 1]


def _draw_sweep(subject: Subject, key: str, choices: list[dict[str, Any]]) -> Drawing:
    # Settings other than this key stay where the other figures show them.
    held = tuple(pair for pair in subject.shown[0].setting if pair[0] != key)
    choices, places, log = _places(choices)
    lines = _lines([group for group in subject.groups if set(held) <= set(group.setting)], key, choices)
    metrics = [
        metric
        for metric in chosen_metrics(subject.folder, USUAL_METRICS)
        if any(group.by_seed(metric.name) for group in subject.groups)
    ]
    figure, all_axes = panels(len(metrics), 2.8)
    entries: dict[str, Artist] = {}
    for axes, metric in zip(all_axes, metrics, strict=True):
        for name, line in lines.items():
            entries[name] = _draw_line(axes, subject, places, line, metric)
        if metric.name == COST:
            bounds = [_least_bound(groups) for groups in zip(*lines.values(), strict=True)]
            (entries["lower bound"],) = axes.plot(places, bounds, color=INK, linestyle="--", linewidth=1.2)
        axes.set(title=metric.title, xlabel=short(key), xscale="log" if log else "linear")
        _label_places(axes, places, [choice["text"] for choice in choices])
        format_ticks(axes.yaxis, metric.unit)
    add_legend(figure, entries)
    several = any(len(group.runs) > 1 for group in subject.groups)
    caption = (
        "Lines are means over seeds, and bands are 95% confidence intervals (Student's t)."
        if several
        else "There is only one seed, so there are no confidence intervals."
    )
    caption += f" The other swept keys are held at {describe(held)}." if held else ""
    return Drawing(f"sweep-{re.sub(r'[^A-Za-z0-9_.-]', '_', key)}", caption, figure)


def _places(choices: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], list[float], bool]:
    """The values in drawing order, where each goes on the axis, and whether that is logarithmic."""
    if not all(type(choice["value"]) in (int, float) for choice in choices):
        return choices, list(range(len(choices))), False
    choices = sorted(choices, key=lambda choice: choice["value"])
    values = [choice["value"] for choice in choices]
    steps = np.diff(values)
    return (
        choices,
        values,
        bool(values[0] > 0 and steps.max() > 1.9 * steps.min() and values[-1] >= 4 * values[0]),
    )


def _lines(groups: list[Group], key: str, choices: list[dict[str, Any]]) -> dict[str, Line]:
    """A policy that lacks a swept option has the same group at each of its values."""
    lines: dict[str, Line] = {}
    for group in groups:
        name = Group(group.label, tuple(pair for pair in group.options if pair[0] != key), ()).contender
        line = lines.setdefault(name, [None] * len(choices))
        for number, choice in enumerate(choices):
            if dict(group.setting + group.options).get(key, choice["text"]) == choice["text"]:
                line[number] = group
    return lines


def _draw_line(axes: Axes, subject: Subject, places: list[float], line: Line, metric: Metric) -> Artist:
    style = subject.style(next(group for group in line if group))
    estimates = [group.estimate(metric.name) if group else None for group in line]
    low, mean, high = np.array([(e.low, e.mean, e.high) if e else [np.nan] * 3 for e in estimates]).T
    if (high > low).any():
        low = low if metric.digest else np.where(mean < 0, low, low.clip(0))  # a user's may have either sign
        axes.fill_between(places, low, high, color=style["color"], alpha=0.12, lw=0)
    return axes.plot(places, mean, **style)[0]


def _least_bound(groups: tuple[Group | None, ...]) -> float:
    bounds = [group.mean("cost_bound") for group in groups if group]
    return min((bound for bound in bounds if bound is not None), default=np.nan)


def _label_places(axes: Axes, places: list[float], texts: list[str]) -> None:
    step = 1 + (len(places) - 1) // 8
    labels = [short(text, 24) for text in texts[::step]]
    slanted = max(map(len, labels)) * len(labels) > 34
    axes.minorticks_off()
    axes.set_xticks(
        places[::step], labels, rotation=30 if slanted else 0, ha="right" if slanted else "center"
    )
