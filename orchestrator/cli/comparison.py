"""Prints the comparison of two result folders."""

from typing import Any

from orchestrator.cli.printing import print_table, say
from orchestrator.results.analysis.compare import COMPARED_METRICS
from orchestrator.results.analysis.metrics import Metric
from orchestrator.results.analysis.table import Column, Table, show

SIDES = {"first": "A", "second": "B"}


def print_comparison(comparison: dict[str, Any]) -> None:
    for side, letter in SIDES.items():
        folder = comparison[side]
        degraded = f", {folder['degraded']} runs degraded" if folder["degraded"] else ""
        unmatched = f"; only in this folder: {'; '.join(folder['unmatched'])}" if folder["unmatched"] else ""
        say(f"{letter}: {folder['path']} ({', '.join(folder['modes'])}{degraded}){unmatched}")
        if folder["partial"]:
            say(f"{letter} is {folder['partial']}")
    for name in comparison["differing_metrics"]:
        say(f"{name} is left out: its code differs between the folders. Run both again with the same file")
    own = [Metric(**metric) for metric in comparison["own_metrics"]]
    for policy in comparison["policies"]:
        other_seeds = " (the seeds differ)" if policy["seeds"]["first"] != policy["seeds"]["second"] else ""
        say(f"\n{policy['label']}{_at(policy)}{other_seeds}")
        print_table(_table(policy, own))
    say("")
    if any(comparison[side]["field"] for side in SIDES):
        say(
            "In a field campaign, each policy serves different requests. For a fair ranking, see the "
            "replay in the report."
        )
    for ranking in comparison["rankings"]:
        if ranking["same"]:
            say(f"The policies rank the same{_at(ranking)}, cheapest first: {', '.join(ranking['first'])}")
            continue
        say(f"The policies rank differently{_at(ranking)}:")
        for side, letter in SIDES.items():
            say(f"  {letter}: {', '.join(ranking[side])}")
        for swap in ranking["swaps"]:
            sureness = (
                "clearly" if swap["clear"] else "but in at least one folder the difference is not significant"
            )
            say(f"  {' and '.join(swap['policies'])} change places, {sureness}")


def _at(part: dict[str, Any]) -> str:
    return f" at {part['setting']}" if part["setting"] else ""


def _table(policy: dict[str, Any], own: list[Metric]) -> Table:
    columns = [
        Column("metric", "Metric"),
        *(Column(*side) for side in SIDES.items()),
        Column("change", "B - A"),
    ]
    table = Table("comparison", "", columns)
    for metric in [*COMPARED_METRICS, *own]:
        first, second = (policy[side].get(metric.name) for side in SIDES)
        if first or second or metric.digest:
            shown = (show(value, metric.unit) for value in (first, second))
            table.rows.append([metric.title, *shown, _change(first, second, metric.unit)])
    return table


def _change(first: float | None, second: float | None, unit: str) -> str | None:
    if first is None or second is None:
        return None
    if unit == "%":
        return f"{(second - first) * 100:+.2f} points"
    return f"{(second - first) / abs(first):+.1%}" if first else None
