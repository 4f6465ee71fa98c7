"""The nodes, their links, and the bytes that each link carried."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from agent_node.cluster import ORIGIN
from orchestrator.results.analysis.table import show
from orchestrator.results.report.canvas import (
    INK,
    OUTCOME_COLOURS,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    name_rows,
    panels,
    short,
)

MAX_NAMED_NODES = 12
MAX_BARS = 64  # more nodes are drawn as one outline
IDLE, FROM_ORIGIN = "#dfe3ea", "#dcae5a"


def draw_topology(subject: Subject) -> Drawing:
    group = subject.shown[0]
    details = subject.details_of(group)[0]
    names = details["cluster"]["names"]
    figure, (graph, bars) = panels(2, 3.1 if len(names) <= 6 else 4.2)
    _draw_graph(graph, details)
    _draw_received(bars, details)
    colours = {"from a peer": OUTCOME_COLOURS["peer"], "from the origin": FROM_ORIGIN, "idle link": IDLE}
    add_legend(figure, {name: Line2D([], [], color=colour, linewidth=4) for name, colour in colours.items()})
    caption = (
        "The width of a link shows how many bytes it carried after the warm-up, in "
        f"the run of {group.contender}"
    )
    return Drawing("topology", f"{caption} with seed {details['summary']['seed']}.{subject.where}", figure)


def _draw_graph(axes: Axes, details: dict[str, Any]) -> None:
    cluster = details["cluster"]
    count = len(cluster["names"])
    places = _places(cluster)
    carried = Counter(
        {_ends(node, other): 0 for node in range(count) for other in cluster["neighbours"][node]}
    )
    for receiver, source, size in details["flows"]:
        # On a map the origin has no place, and the bars beside it show what it sent.
        if source != ORIGIN or len(places) > count:
            carried[_ends(receiver, source)] += size
    most, widest = max([1, *carried.values()]), 7 if count <= 6 else 3.5
    links = sorted(carried.items(), key=lambda link: link[1])
    colours = [
        FROM_ORIGIN if ORIGIN in ends else OUTCOME_COLOURS["peer"] if size else IDLE for ends, size in links
    ]
    widths = [0.7 + widest * size / most for _, size in links]
    axes.add_collection(LineCollection([places[list(ends)] for ends, _ in links], colors=colours, lw=widths))
    named = count <= MAX_NAMED_NODES
    xs, ys = places[:count].T
    axes.scatter(xs, ys, s=170 if named else 45, color=OUTCOME_COLOURS["local"], zorder=3)
    if len(places) > count:
        axes.annotate("origin", places[-1], ha="center", va="center", bbox={"fc": "white", "ec": FROM_ORIGIN})
    for name, capacity, place in (
        zip(cluster["names"], cluster["capacities"], places, strict=False) if named else ()
    ):
        above = place[1] >= places[:count, 1].mean()
        text = f"{short(name, 18)}\n{show(capacity, 'B')}"
        axes.annotate(
            text,
            place,
            (0, 21 if above else -21),
            textcoords="offset points",
            ha="center",
            va="center",
            color=INK,
        )
    margin = (np.ptp(places, axis=0).max() or 1) * (0.3 if named else 0.06)
    low, high = places.min(0) - margin, places.max(0) + margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_title("Links and cache sizes" if named else "Links")
    axes.axis("off")


def _draw_received(axes: Axes, details: dict[str, Any]) -> None:
    names = details["cluster"]["names"]
    received = np.zeros((2, len(names)))
    for receiver, source, size in details["flows"]:
        received[int(source == ORIGIN), receiver] += size
    colours = OUTCOME_COLOURS["peer"], FROM_ORIGIN
    for sizes, start, colour in zip(received, (0 * received[0], received[0]), colours, strict=True):
        if len(names) <= MAX_BARS:
            axes.barh(range(len(names)), sizes, 0.62, start, color=colour)
        else:
            edges = np.repeat(np.arange(len(names) + 1) - 0.5, 2)[1:-1]
            axes.fill_betweenx(edges, start.repeat(2), (start + sizes).repeat(2), color=colour, lw=0)
    axes.set_xlim(left=0)
    name_rows(axes, [short(name, 24) for name in names], every=1 + len(names) // 20)
    axes.set_title("Bytes fetched by each node")
    format_ticks(axes.xaxis, "B")


def _places(cluster: dict[str, Any]) -> np.ndarray:
    """Where the inventory puts the nodes; else on a circle, with the origin last."""
    if cluster["positions"]:
        return np.array(cluster["positions"], float)
    count = len(cluster["names"])
    angles = np.pi / 2 + (np.pi / 4 if count == 4 else 0) - 2 * np.pi * np.arange(count) / count
    circle = np.stack([np.cos(angles), np.sin(angles)], 1)
    return np.vstack([circle, [1.5, 0] if count == 2 else [0, 0]])


def _ends(node: int, other: int) -> tuple[int, int]:
    return min(node, other), max(node, other)
