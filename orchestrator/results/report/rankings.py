"""Figures that set the policies side by side: cost, where requests were served, and latency."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agent_node.cluster import OUTCOMES
from orchestrator.results.analysis.finding import Finding
from orchestrator.results.analysis.groups import Group
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.analysis.shapes import QUANTILES
from orchestrator.results.analysis.table import show
from orchestrator.results.analysis.tables import OTHER_TRAFFIC
from orchestrator.results.report.canvas import (
    INK,
    MUTED,
    OUTCOME_COLOURS,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    name_rows,
    panels,
)

MAX_ROWS = 30


def draw_cost(subject: Subject) -> Drawing | None:
    finding = subject.finding
    if finding is None:
        return None
    standing = finding.standing[:MAX_ROWS]
    is_paired = len(standing) > 1 and not subject.folder.is_field
    figure, axes = panels(1 + is_paired, 0.36 * len(standing) + 0.7, sharey=True)
    _draw_costs(axes[0], subject, standing)
    name_rows(axes[0], [group.contender for group in standing])
    if is_paired:
        _draw_margins(axes[1], subject, finding, standing)
    met_other_traffic = len(standing) > 1 and not is_paired
    if met_other_traffic:  # and one policy's bound is none for another
        axes[0].set_title("Cost per byte, each measured on different traffic")
    elif limits := _draw_limits(axes[0], finding.winner):
        add_legend(figure, limits)
    seeds = len(finding.winner.runs)
    caption = (
        f"Values are means over {seeds} seeds, with 95% confidence intervals (Student's t)."
        if seeds > 1
        else "There is only one seed, so there are no confidence intervals."
    )
    if finding.settings > 1:
        caption += f" Each seed's cost is its mean over the {finding.settings} settings of the sweep."
    if met_other_traffic:
        caption += f" {OTHER_TRAFFIC}"
    elif seeds > 1 and is_paired:
        caption += (
            " All policies get the same requests for a seed, so the right panel compares them seed by seed, "
            "which removes the variation that they share."
        )
    return Drawing("cost", caption, figure)


def _draw_costs(axes: Axes, subject: Subject, standing: list[Group]) -> None:
    for row, group in enumerate(standing):
        cost = group.estimate(COST)
        assert cost is not None
        axes.barh(row, cost.mean, 0.62, color=subject.style(group)["color"], alpha=0.85, linewidth=0)
        if cost.half_width:
            axes.errorbar(cost.mean, row, xerr=cost.half_width, color=INK, capsize=2.5, linewidth=1)
        axes.annotate(show(cost.mean), (cost.high, row), (5, 0), textcoords="offset points", va="center")
    axes.margins(x=0.14)
    axes.set_xlim(left=0)
    axes.set_title("Cost per byte")
    format_ticks(axes.xaxis)


def _draw_limits(axes: Axes, winner: Group) -> dict[str, Artist]:
    limits = {
        "cost_bound": ("lower bound", "--"),
        "known_popularity_cost": ("fixed placement for known popularity", ":"),
    }
    return {
        f"{title}: {show(value)}": axes.axvline(value, color=INK, linestyle=dashes, linewidth=1.2)
        for name, (title, dashes) in limits.items()
        if (value := winner.mean(name)) is not None
    }


def _draw_margins(axes: Axes, subject: Subject, finding: Finding, standing: list[Group]) -> None:
    axes.axvline(0, color=MUTED, linewidth=1)
    for row, group in enumerate(standing[1:], 1):
        if saving := finding.saving_over(group):
            colour = subject.style(group)["color"]
            axes.errorbar(saving.mean, row, xerr=saving.half_width, color=colour, marker="o", capsize=2.5)
            axes.annotate(
                show(saving, "%"), (saving.high, row), (7, 0), textcoords="offset points", va="center"
            )
    axes.margins(x=0.3)
    axes.set_xlim(left=min(axes.dataLim.x0 * 1.15, -0.02 * axes.dataLim.x1, -1e-6))
    axes.set_title("Saving of the cheapest policy over each other one")
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)
    format_ticks(axes.xaxis, "%")


def draw_shares(subject: Subject) -> Drawing:
    groups = subject.shown[:MAX_ROWS]
    figure, both = panels(2, 0.34 * len(groups) + 0.7, sharey=True)
    entries: dict[str, Artist] = {}
    for axes, key in zip(both, ("requests", "bytes"), strict=True):
        counts = np.array([[sum(run[key].get(o, 0) for run in g.runs) for o in OUTCOMES] for g in groups])
        shares = counts / counts.sum(1, keepdims=True)
        for outcome, widths, ends in zip(OUTCOMES, shares.T, shares.cumsum(1).T, strict=True):
            if outcome != "failed" or widths.any():
                colour = OUTCOME_COLOURS[outcome]
                bars = axes.barh(range(len(groups)), widths, 0.68, ends - widths, color=colour, linewidth=0)
                labels = [f"{width:.0%}" if width >= 0.07 else "" for width in widths]
                ink = "white" if outcome in ("local", "failed") else INK
                axes.bar_label(bars, labels, label_type="center", color=ink, fontsize=8.5)
                entries[outcome] = bars[0]
        axes.set(title=f"Share of {key}", xlim=(0, 1))
        name_rows(axes, [group.contender for group in groups])
        format_ticks(axes.xaxis, "%")
    add_legend(figure, entries)
    return Drawing(
        "shares",
        "The bars show where the measured requests of all seeds were served from: the node's own cache "
        f"(local), another node's cache (peer), or the origin server.{subject.where}",
        figure,
    )


def draw_latency(subject: Subject) -> Drawing | None:
    figure, (body, tail) = panels(2, 2.9)
    entries: dict[str, Artist] = {}
    shares = np.array(QUANTILES)
    upper = (shares >= 0.5) & (shares < 1)
    for group in subject.shown[:MAX_ROWS]:
        if curves := [
            curve for details in subject.details_of(group) if (curve := details["latency_quantiles_ms"])
        ]:
            milliseconds = np.maximum(np.median(curves, axis=0), 1e-3)
            style = subject.style(group, marker="")
            (entries[group.contender],) = body.plot(milliseconds, shares, **style)
            tail.plot(-np.log10(1 - shares[upper]), milliseconds[upper], **style)
    if not entries:
        return None
    body.set(xscale="log", ylim=(0, 1.02), title="Share of requests served within a given time")
    format_ticks(body.xaxis, "ms", log=True)
    format_ticks(body.yaxis, "%")
    tail.set_xticks(-np.log10([0.5, 0.1, 0.01, 0.001]), ["p50", "p90", "p99", "p99.9"])
    tail.set(title="Tail latency, by percentile", ylim=(0, tail.dataLim.y1 * 1.1))
    format_ticks(tail.yaxis, "ms")
    add_legend(figure, entries)
    simulated = subject.shown[0].runs[0]["mode"] == "simulated"
    source = (
        "Latency is simulated from the inventory's links."
        if simulated
        else "Latency was measured by a client on each node."
    )
    source = "Latency was measured by the nodes." if subject.folder.is_field else source
    return Drawing("latency", f"{source} Each percentile is the median over seeds.{subject.where}", figure)
