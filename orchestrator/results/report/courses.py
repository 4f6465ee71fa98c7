"""Figures of how runs went over time: the timeline with its faults, and sensors."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agent_node.cluster import OUTCOMES
from orchestrator.results.report.canvas import (
    INK,
    OUTCOME_COLOURS,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    line_style,
    panels,
    short,
)

MAX_TIMELINES = 3
MAX_NAMED_EVENTS = 12
MAX_NAMED_NODES = 9
MAX_MARKED_EVENTS = 60
MAX_READINGS = 500_000  # of one figure; a longer series is sampled
SENSORS = {
    "cpu_percent": ("CPU, %", ""),
    "agent_memory_bytes": ("Agent memory", "B"),
    "network_rx_bytes": ("Bytes received per second", "B"),
    "disk_free_bytes": ("Free disk", "B"),
    "temperature_c": ("Temperature", "°C"),
    "power_w": ("Power", "W"),
}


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
        edges = np.maximum.accumulate(np.concatenate([[0], column_of(slices, clock)]))
        entries |= _draw_outcomes(top, edges, slices)
        for name, colour in (("mean", INK), ("p99", "#9aa4b5")):
            latency = column_of(slices, f"{name}_latency_ms")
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
        else "There were no events, such as injected faults."
    )
    seed = runs[0]["summary"]["seed"]
    return Drawing(
        "timeline",
        f"Each column shows the run of one of the cheapest policies with seed {seed}, including its "
        "warm-up. The upper panel shows where requests were served from, and the lower panel shows "
        f"their latency. {events}{subject.where}",
        figure,
    )


def _draw_outcomes(axes: Axes, edges: np.ndarray, slices: list[dict[str, Any]]) -> dict[str, Artist]:
    counts = np.array([column_of(slices, outcome) for outcome in OUTCOMES])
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
        f"Each line is one node, in the run of {group.contender} with seed "
        f"{details['summary']['seed']}.{subject.where}"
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


def column_of(rows: list[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([row.get(key) for row in rows], float)
