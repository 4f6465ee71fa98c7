"""The figure of a field campaign's replay: the ranking on the same traffic, and the simulator's error."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from orchestrator.results.analysis.field_tables import in_rank_order
from orchestrator.results.analysis.groups import describe
from orchestrator.results.analysis.table import show
from orchestrator.results.report.canvas import (
    INK,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    name_rows,
    panels,
)
from orchestrator.results.report.rankings import MAX_ROWS


def draw_replay(subject: Subject) -> Drawing | None:
    replay = subject.campaign.replay if subject.campaign else None
    rows = [row for row in in_rank_order(replay) if row.on_all.size][:MAX_ROWS] if replay else []
    if not replay or not rows:
        return None
    figure, (fair, own) = panels(2, 0.5 * len(rows) + 0.7, sharey=True, sharex=True)
    for place, row in enumerate(rows):
        _bar(fair, place, row.on_all.cost_per_byte, 0.62, subject.colour_of(row.group.contender))
    entries: dict[str, Artist] = {}
    for place, row in enumerate(rows):
        if row.measured.size and row.simulated.size:
            entries["measured"] = _bar(own, place - 0.19, row.measured.cost_per_byte, 0.36, INK)
            entries["simulated"] = _bar(own, place + 0.19, row.simulated.cost_per_byte, 0.36, "#9aa4b5")
        else:
            own.annotate("no turn to compare", (0, place), (5, 0), textcoords="offset points", va="center")
    fair.set_title(f"Cost per byte, simulated on the same {replay.requests:,} requests")
    own.set_title("Cost per byte in its own turns")
    fair.set_xlim(0, 1.16 * max(fair.dataLim.x1, own.dataLim.x1, 1e-3))
    for axes in (fair, own):
        name_rows(axes, [f"{row.group.contender} {describe(row.group.setting)}".strip() for row in rows])
        format_ticks(axes.xaxis)
    if entries:
        add_legend(figure, entries)
    caption = (
        f"The left panel simulates each policy alone on the campaign's first {replay.requests:,} served "
        "requests. The right panel checks the simulator: for the requests that each policy really served, "
        "it compares the measured cost with a simulation of the same sequence of turns."
    )
    return Drawing("replay", caption, figure)


def _bar(axes: Axes, place: float, cost: float | None, height: float, colour: str) -> Artist:
    bars = axes.barh(place, cost or 0, height, color=colour, alpha=0.85, linewidth=0)
    axes.bar_label(bars, [show(cost)], padding=5)
    return bars[0]
