"""Figures of how runs went over time: learning, the timeline with its faults, and sensors."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agent_node.cluster import OUTCOMES
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.report.canvas import (
    INK,
    MUTED,
    OUTCOME_COLOURS,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    line_style,
    panels,
    short,
)

MAX_PANELS = 6
MAX_TIMELINES = 3
MAX_NAMED_EVENTS = 12
MAX_NAMED_NODES = 9
MAX_MARKED_EVENTS = 60
MAX_READINGS = 500_000  # of one figure; a longer series is sampled
BINS = 60
SENSORS = {
    "cpu_percent": ("CPU, %", ""),
    "agent_memory_bytes": ("Agent memory", "B"),
    "network_rx_bytes": ("Received a second", "B"),
    "disk_free_bytes": ("Free disk", "B"),
    "temperature_c": ("Temperature", "°C"),
    "power_w": ("Power", "W"),
}


def draw_learning(subject: Subject) -> Drawing:
    """Cost as the run goes on, then what the learners logged."""
    logged = _logged_by_name(subject)
    names = sorted(logged, key=lambda name: not re.search("reward|loss|error", name))[: MAX_PANELS - 1]
    figure, (first, *others) = panels(1 + len(names), 2.5)
    entries: dict[str, Artist] = {}
    for group in subject.shown:
        slices = [part for details in subject.details_of(group) for part in details["timeline"]]
        curve = _binned(_column(slices, "request"), _column(slices, COST), BINS // (3 if names else 1))
        (entries[group.contender],) = first.plot(*curve, **subject.style(group, marker=""))
    for axes, name in zip(others, names, strict=True):
        for style, curve in logged[name]:
            axes.plot(*curve, **(dict(style, marker="") if len(curve[0]) > 1 else style))
    warmup = subject.shown[0].runs[0]["warmup"]
    for axes, title in zip([first, *others], ["Cost per byte", *names], strict=True):
        if warmup:
            entries["warm-up"] = axes.axvspan(0, warmup, color=MUTED, alpha=0.1, linewidth=0)
        axes.set(title=short(title), xlabel="requests", xlim=(0, None))
        format_ticks(axes.xaxis)
        format_ticks(axes.yaxis)
    add_legend(figure, entries)
    caption = "Cost as the runs went on" + (", and what the learners logged." if names else ".")
    return Drawing("learning", f"{caption} Means over nodes and seeds.{subject.where}", figure)


def _logged_by_name(
    subject: Subject,
) -> dict[str, list[tuple[dict[str, Any], tuple[np.ndarray, np.ndarray]]]]:
    logged: dict[str, list[Any]] = {}
    for group in subject.shown:
        points: dict[str, list[np.ndarray]] = {}
        rows = MAX_READINGS // len(group.runs)
        for table in (subject.folder.sample(run["run"], "learning", rows) for run in group.runs):
            if table.num_rows:
                names = table["name"].combine_chunks().dictionary_encode()
                values = np.stack([table["request"].to_numpy(), table["value"].to_numpy()])
                for code, name in enumerate(names.dictionary.to_pylist()):
                    points.setdefault(name, []).append(values[:, names.indices.to_numpy() == code])
        for name, parts in points.items():
            requests, values = np.hstack(parts)
            logged.setdefault(name, []).append((subject.style(group), _binned(requests, values, BINS)))
    return logged


def draw_timeline(subject: Subject) -> Drawing:
    """One run of each of the cheapest policies."""
    runs = [subject.details_of(group)[0] for group in subject.shown[:MAX_TIMELINES]]
    figure, grid = panels(2 * len(runs), 1.9, columns=len(runs), sharex=True, sharey="row")
    clock = (
        "seconds" if all(part["seconds"] is not None for r in runs for part in r["timeline"]) else "request"
    )
    entries: dict[str, Artist] = {}
    for group, details, top, bottom in zip(subject.shown, runs, grid, grid[len(runs) :], strict=False):
        slices = details["timeline"]
        edges = np.maximum.accumulate(np.concatenate([[0], _column(slices, clock)]))
        entries |= _draw_outcomes(top, edges, slices)
        for name, colour in (("mean", INK), ("p99", "#9aa4b5")):
            latency = _column(slices, f"{name}_latency_ms")
            entries[f"{name} latency"] = bottom.stairs(latency, edges, baseline=None, color=colour, lw=1.2)
        for axes in (top, bottom):
            _mark_events(axes, details["events"], clock, named=axes is top)
        top.set(title=short(group.contender, 34), ylim=(0, 1), xlim=(0, max(edges[-1], top.dataLim.x1, 1e-3)))
        bottom.set_xlabel("seconds" if clock == "seconds" else "requests")
        format_ticks(bottom.xaxis)
        format_ticks(top.yaxis, "%")
        format_ticks(bottom.yaxis, "ms")
    grid[-1].set_ylim(0, grid[-1].get_ylim()[1] * 1.08)
    add_legend(figure, entries)
    events = (
        "Dashed lines are the playbook's events."
        if any(r["events"] for r in runs)
        else "There were no events."
    )
    seed = runs[0]["summary"]["seed"]
    return Drawing(
        "timeline", f"Seed {seed} of the cheapest policies, warm-up included. {events}{subject.where}", figure
    )


def _draw_outcomes(axes: Axes, edges: np.ndarray, slices: list[dict[str, Any]]) -> dict[str, Artist]:
    counts = np.array([_column(slices, outcome) for outcome in OUTCOMES])
    shares = counts / counts.sum(0)
    return {
        outcome: axes.stairs(
            top, edges, baseline=top - share, fill=True, color=OUTCOME_COLOURS[outcome], lw=0
        )
        for outcome, share, top in zip(OUTCOMES, shares, shares.cumsum(0), strict=True)
        if share.any()
    }


def _mark_events(axes: Axes, events: list[dict[str, Any]], clock: str, *, named: bool) -> None:
    for event in events:
        axes.axvline(event[clock], color=INK, linewidth=1, linestyle="--")
        if named and len(events) <= MAX_NAMED_EVENTS:
            text = axes.annotate(
                short(f"{event['action']} {event['target']}", 22),
                (event[clock], 0.97),
                (-3, 0),
                textcoords="offset points",
                rotation=90,
                ha="right",
                va="top",
                fontsize=8,
                bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1},
            )
            text.set_in_layout(False)


def draw_sensors(subject: Subject) -> Drawing | None:
    group = subject.shown[0]
    details = subject.details_of(group)[0]
    table = subject.folder.sample(details["summary"]["run"], "sensors", MAX_READINGS)
    read = [name for name in SENSORS if name in table.column_names and table[name].null_count < len(table)]
    if not read:
        return None
    figure, grid = panels(len(read), 2.1)
    table, names = table.sort_by("seconds"), details["cluster"]["names"]
    nodes, seconds = pc.index_in(table["node"], pa.array(names)).to_numpy(), table["seconds"].to_numpy()
    entries: dict[str, Artist] = {}
    for axes, sensor in zip(grid, read, strict=True):
        values = table[sensor].to_numpy()
        for number, name in enumerate(names):
            own = np.flatnonzero(nodes == number)
            own = own[:: 1 + len(own) // 300]
            style = line_style(number, marker="." if len(nodes) < 30 * len(names) else "", lw=1.2)
            curve = _sensor_curve(seconds[own], values[own], is_counter=sensor == "network_rx_bytes")
            (entries[name],) = axes.plot(*curve, **style)
        if len(details["events"]) <= MAX_MARKED_EVENTS:
            _mark_events(axes, details["events"], "seconds", named=False)
        axes.set(title=SENSORS[sensor][0], xlabel="seconds")
        axes.set_ylim(0, axes.get_ylim()[1] * 1.08)
        format_ticks(axes.xaxis)
        format_ticks(axes.yaxis, SENSORS[sensor][1])
    if len(names) <= MAX_NAMED_NODES:
        add_legend(figure, entries)
    caption = (
        f"A line for each node, under {group.contender}, seed {details['summary']['seed']}.{subject.where}"
    )
    return Drawing("sensors", caption, figure)


def _sensor_curve(
    seconds: np.ndarray, values: np.ndarray, *, is_counter: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A counter becomes a rate. The line breaks where a reading is absent or the node was silent."""
    if len(seconds) < 2:
        return seconds, values * (np.nan if is_counter else 1)
    steps = np.diff(seconds)
    if is_counter:
        values = np.concatenate([[np.nan], np.diff(values) / np.maximum(steps, 1e-3)])
    silences = np.flatnonzero(steps > 3 * np.median(steps)) + 1
    return np.insert(seconds, silences, np.nan), np.insert(values, silences, np.nan)


def _column(rows: list[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([row.get(key) for row in rows], float)


def _binned(places: np.ndarray, values: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean place and value of each of at most `bins` runs of neighbouring places."""
    known = np.isfinite(values)
    distinct, rank = np.unique(places[known], return_inverse=True)
    slot = rank // max(-(-len(distinct) // bins), 1)
    counts = np.bincount(slot)
    return np.bincount(slot, places[known]) / counts, np.bincount(slot, values[known]) / counts
