"""A field campaign over true time: its traffic, whose turn it was, its gaps and its changes."""

from collections.abc import Sequence
from datetime import timezone
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from agent_node.cluster import FROM_ORIGIN, OUTCOMES
from orchestrator.results.analysis.field_overview import FieldOverview, length_of
from orchestrator.results.analysis.groups import contenders_by_run
from orchestrator.results.report.canvas import (
    INK,
    OUTCOME_COLOURS,
    WIDTH,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    short,
)

MAX_NAMED_LANES = 50
MAX_NAMED_MILESTONES = 6  # in one lane
MAX_SHADED_TURNS = 48
CURVE_HEIGHT, LANE_HEIGHT, THIN_LANE_HEIGHT, TITLE_HEIGHT = 1.15, 0.22, 0.125, 0.36  # inches
Spans = dict[str, list[tuple[float, float]]]  # by lane: begin and end


def draw_field_timeline(subject: Subject) -> Drawing | None:
    campaign = subject.campaign
    if campaign is None or not campaign.turns:
        return None
    turns, gaps, actions = _turn_lanes(subject, campaign), _gap_lanes(campaign), _action_lanes(campaign)
    lanes = [count for count in (len(turns), len(gaps), len(actions)) if count]
    heights = [CURVE_HEIGHT] * 3 + [_height_of(count) for count in lanes]
    figure = Figure((WIDTH, sum(heights) + TITLE_HEIGHT * len(heights) + 0.8), layout="constrained")
    grid = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    entries = _draw_traffic(grid[:3], campaign)
    below = iter(grid[3:])
    colours = {name: subject.colour_of(name) for name in turns}
    _draw_spans(next(below), "Policy in use", campaign, turns, colours, 0)
    if 1 < len(campaign.turns) <= MAX_SHADED_TURNS:
        for name, spans in turns.items():
            shade = {"color": colours[name], "alpha": 0.13, "lw": 0, "zorder": 0}
            grid[1].broken_barh(_bars(campaign, spans), (0, 1.03), **shade)
    if gaps:
        red = dict.fromkeys(gaps, OUTCOME_COLOURS["failed"])
        _draw_spans(next(below), "Gaps in the record", campaign, gaps, red, 1)
    if actions:
        _draw_milestones(next(below), campaign, actions)
    locator = AutoDateLocator(timezone.utc, minticks=4, maxticks=9)
    grid[-1].xaxis.set_major_locator(locator)
    grid[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator, timezone.utc))
    grid[-1].set(xlim=_dates(campaign, [0, max(campaign.seconds, 5)]), xlabel="UTC")
    if entries:
        add_legend(figure, entries)
    return Drawing("timeline", _caption(campaign), figure)


def _caption(campaign: FieldOverview) -> str:
    caption = (
        f"The figure runs from {campaign.time_at(0)} to "
        f"{campaign.time_at(campaign.seconds)}, including the warm-up, "
    )
    caption += f"in steps of {length_of(campaign.course.edges[1])}. "
    if not campaign.gaps:
        return f"{caption}The record has no gap."
    total = length_of(sum(gap.end - gap.begin for gap in campaign.gaps))
    return (
        f"{caption}The gaps in the nodes' records add up to {total}. Short gaps are drawn "
        "wider to make them visible."
    )


def _turn_lanes(subject: Subject, campaign: FieldOverview) -> Spans:
    contenders = contenders_by_run(subject.folder)
    lanes: Spans = {}
    for turn in campaign.turns:
        lanes.setdefault(contenders.get(turn.run, f"run {turn.run}"), []).append((turn.begin, turn.end))
    return lanes


def _gap_lanes(campaign: FieldOverview) -> Spans:
    lanes: Spans = {name: [] for name in campaign.names}
    for gap in campaign.gaps:
        lanes.setdefault(gap.node, []).append((gap.begin, gap.end))
    return {name: spans for name, spans in lanes.items() if spans}


def _action_lanes(campaign: FieldOverview) -> dict[str, list[tuple[float, str]]]:
    lanes: dict[str, list[tuple[float, str]]] = {}
    for milestone in sorted(campaign.milestones):
        lanes.setdefault(milestone.action, []).append((milestone.seconds, milestone.target))
    return lanes


def _draw_traffic(grid: list[Axes], campaign: FieldOverview) -> dict[str, Artist]:
    (rates, hits, latency), course = grid, campaign.course
    edges, per_second = _dates(campaign, course.edges), course.requests.T / course.edges[1]
    entries: dict[str, Artist] = {
        outcome: rates.stairs(
            top, edges, baseline=top - rate, fill=True, color=OUTCOME_COLOURS[outcome], lw=0
        )
        for outcome, rate, top in zip(OUTCOMES, per_second, per_second.cumsum(0), strict=True)
        if rate.any()
    }
    line: dict[str, Any] = {"baseline": None, "color": INK, "lw": 1.1}
    with np.errstate(invalid="ignore"):  # a slice with no request leaves a break in the line
        hits.stairs(course.requests[:, :FROM_ORIGIN].sum(1) / course.requests.sum(1), edges, **line)
        latency.stairs(1000 * course.latency / course.served, edges, **line)
    rates.set(title="Requests per second", ylim=(0, None))
    hits.set(title="Hit ratio", ylim=(0, 1.03))
    latency.set(title="Mean latency", ylim=(0, latency.get_ylim()[1] * 1.08))
    for axes, unit in zip(grid, ("", "%", "ms"), strict=True):
        format_ticks(axes.yaxis, unit)
    return entries


def _draw_spans(
    axes: Axes, title: str, campaign: FieldOverview, lanes: Spans, colours: dict[str, str], outline: float
) -> None:
    """An `outline` keeps a span visible however short it is."""
    for row, (name, spans) in enumerate(lanes.items()):
        axes.broken_barh(_bars(campaign, spans), (row - 0.36, 0.72), color=colours[name], lw=outline)
    _name_lanes(axes, title, list(lanes))


def _draw_milestones(axes: Axes, campaign: FieldOverview, lanes: dict[str, list[tuple[float, str]]]) -> None:
    for row, marks in enumerate(lanes.values()):
        times = [seconds for seconds, _ in marks]
        axes.vlines(_dates(campaign, times), row - 0.36, row + 0.36, color=INK, lw=1.1, clip_on=False)
        for (seconds, target), following in zip(marks, [*times[1:], np.inf], strict=True):
            if len(marks) <= MAX_NAMED_MILESTONES and following - seconds > 0.14 * campaign.seconds:
                side = -1 if seconds > 0.86 * campaign.seconds else 1
                axes.annotate(
                    short(target, 18),
                    (float(_dates(campaign, seconds)), row),
                    (4 * side, 0),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    va="center",
                    fontsize=8,
                ).set_in_layout(False)
    _name_lanes(axes, "Events and changes", list(lanes))


def _name_lanes(axes: Axes, title: str, names: list[str]) -> None:
    step = 1 + (len(names) - 1) // MAX_NAMED_LANES
    labels = [short(name, 24) for name in names[::step]]
    axes.set_yticks(range(0, len(names), step), labels, color=INK, fontsize=9 if len(names) <= 12 else 7.5)
    axes.set(title=title, ylim=(len(names) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)


def _height_of(lanes: int) -> float:
    return max(LANE_HEIGHT * min(lanes, 12), THIN_LANE_HEIGHT * min(lanes, MAX_NAMED_LANES))


def _bars(campaign: FieldOverview, spans: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return [(begin, end - begin) for begin, end in _dates(campaign, spans)]


def _dates(campaign: FieldOverview, seconds: Any) -> np.ndarray:
    """As matplotlib counts them: days since 1970."""
    return (campaign.began + np.asarray(seconds, float)) / 86400
