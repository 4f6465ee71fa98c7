"""The figure of how the policies learned: their cost over a run, and the series that their learners log."""

import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist

from orchestrator.results.analysis.groups import Group
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.report.canvas import (
    MUTED,
    Drawing,
    Subject,
    add_legend,
    format_ticks,
    panels,
    short,
)
from orchestrator.results.report.courses import MAX_READINGS, column_of
from orchestrator.results.report.curve_words import Curve, describe_curve
from orchestrator.results.report.loss_trends import remark_on_loss

MAX_PANELS = 12
BINS = 60
COST_TITLE = "Cost per byte"


class Logged(NamedTuple):
    """One series of one policy, from all its nodes and seeds."""

    group: Group
    key: str
    curve: Curve
    requests: np.ndarray
    values: np.ndarray


def draw_learning(subject: Subject) -> Drawing:
    by_title: dict[str, list[Logged]] = {}
    # Rewards and losses come first, since there may be too few panels for all.
    for logged in sorted(_logged(subject), key=lambda each: not re.search("reward|loss|error", each.key)):
        by_title.setdefault(logged.curve.title, []).append(logged)
    titles, left_out = list(by_title)[: MAX_PANELS - 1], list(by_title)[MAX_PANELS - 1 :]
    figure, (first, *others) = panels(1 + len(titles), 2.5 if len(titles) < 6 else 2.0)
    entries: dict[str, Artist] = {}
    for group in subject.shown:
        slices = [part for details in subject.details_of(group) for part in details["timeline"]]
        line = _binned(column_of(slices, "request"), column_of(slices, COST), BINS // (3 if titles else 1))
        (entries[group.contender],) = first.plot(*line, **subject.style(group, marker=""))
    for axes, title in zip(others, titles, strict=True):
        for logged in by_title[title]:
            line, style = _binned(logged.requests, logged.values, BINS), subject.style(logged.group)
            axes.plot(*line, **(dict(style, marker="") if len(line[0]) > 1 else style))
    warmup = subject.shown[0].runs[0]["warmup"]
    for axes, title in zip([first, *others], [COST_TITLE, *titles], strict=True):
        if warmup:
            entries["warm-up"] = axes.axvspan(0, warmup, color=MUTED, alpha=0.1, linewidth=0)
        axes.set(title=textwrap.fill(short(title), 32), xlabel="requests", xlim=(0, None))
        format_ticks(axes.xaxis)
        format_ticks(axes.yaxis)
    add_legend(figure, entries)
    return Drawing(
        "learning",
        _caption(bool(titles), left_out) + subject.where,
        figure,
        remarks=[remark for series in by_title.values() for remark in _remarks(series)],
        glossary={title: _explanation(by_title[title]) for title in titles},
    )


def _caption(has_learners: bool, left_out: list[str]) -> str:
    if not has_learners:
        return "The figure shows how the cost per byte changed during a run, averaged over nodes and seeds."
    caption = (
        "The first panel shows how the cost per byte changed during a run, and the others show what the "
        "learners logged while they trained. Each curve is a mean over nodes and seeds."
    )
    if left_out:
        caption += (
            f" These series did not fit, and are in each run's learning.parquet: {', '.join(left_out)}."
        )
    return caption


def _explanation(series: list[Logged]) -> str:
    policies: dict[str, list[str]] = {}
    for logged in series:
        policies.setdefault(logged.curve.meaning, []).append(logged.group.contender)
    if len(policies) == 1:
        return next(iter(policies))
    meanings = (f"For {', '.join(names)}: {meaning}" for meaning, names in policies.items())
    return f"{' '.join(meanings)} Values with different meanings cannot be compared."


def _remarks(series: list[Logged]) -> Iterator[str]:
    """Policies whose losses call for the same remark share one."""
    policies: dict[str, list[str]] = {}
    for logged in (logged for logged in series if logged.curve.why_it_may_rise):
        if remark := remark_on_loss(logged.curve.why_it_may_rise, logged.requests, logged.values):
            policies.setdefault(remark, []).append(logged.group.contender)
    for remark, names in policies.items():
        yield f"The curve “{series[0].curve.title}” of {', '.join(names)} {remark}"


def _logged(subject: Subject) -> Iterator[Logged]:
    entries = subject.folder.experiment["playbook"]["policies"]
    own = {entry["name"] for entry in entries if entry.get("file")}  # it may have a built-in policy's name
    for group in subject.shown:
        points: dict[str, list[np.ndarray]] = {}
        rows, policy = MAX_READINGS // len(group.runs), group.runs[0]["policy"]
        for table in (subject.folder.sample(run["run"], "learning", rows) for run in group.runs):
            if table.num_rows:
                keys = table["name"].combine_chunks().dictionary_encode()
                values = np.stack([table["request"].to_numpy(), table["value"].to_numpy()])
                for code, key in enumerate(keys.dictionary.to_pylist()):
                    points.setdefault(key, []).append(values[:, keys.indices.to_numpy() == code])
        for key, parts in points.items():
            yield Logged(
                group, key, describe_curve(None if policy in own else policy, key), *np.hstack(parts)
            )


def _binned(places: np.ndarray, values: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean place and value of each of at most `bins` runs of neighbouring places."""
    known = np.isfinite(values)
    distinct, rank = np.unique(places[known], return_inverse=True)
    slot = rank // max(-(-len(distinct) // bins), 1)
    counts = np.bincount(slot)
    return np.bincount(slot, places[known]) / counts, np.bincount(slot, values[known]) / counts
