"""The tables of a result folder: the same ones go to the terminal, the report, files and notebooks."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from orchestrator.results.analysis.groups import Group, by_setting, groups_of, point_of, ranked
from orchestrator.results.analysis.metrics import COST, Metric, all_metrics, own_metrics
from orchestrator.results.analysis.statistics import paired
from orchestrator.results.analysis.table import Cell, Column, Table
from orchestrator.results.folder import ResultFolder

USUAL_METRICS = [COST, "hit_ratio", "local_hit_ratio", "byte_hit_ratio", "mean_latency_ms"]
# With ranges, hit ratios count what a slice holds of its own viewer's next requests. The backhaul does not.
USUAL_OF_VIEWERS = ["backhaul_ratio", "startup_delay_ms", "stall_time_ms", "stall_ratio"]
OTHER_TRAFFIC = "Each policy served different traffic, so these measurements cannot rank them."
POLICY = Column("label", "Policy")
_VERDICTS = (("dearer", "costs more"), ("not told apart", "no significant difference"))
_OVERHEAD = [
    Column("updates", "Model updates"),
    Column("control_bytes", "Control traffic", "B"),
    Column("control_share", "Share of bytes served", "%"),
    Column("news_bytes", "Directory updates", "B"),
    Column("record_bytes", "Request records", "B"),
    Column("prefetch_bytes", "Prefetched", "B"),
    Column("replacements", "Replacements"),
    *(
        Column(f"{kind}_us_{percentile}", f"{kind.title()} {percentile}", "µs")
        for kind in ("decision", "inference")
        for percentile in ("p50", "p99")
    ),
    Column("joules_per_request", "Energy per request", "J"),
]


def chosen_metrics(folder: ResultFolder, usual: list[str]) -> list[Metric]:
    """Cost, then the playbook's `metrics` or else the usual ones."""
    if any(run.get("viewers") for run in folder.runs):
        failed = any(run.get("failed_viewer_ratio") for run in folder.runs)
        usual = [*usual, *USUAL_OF_VIEWERS, *["failed_viewer_ratio"] * failed]
    known, names = all_metrics() | own_metrics(folder), folder.experiment["playbook"]["metrics"] or usual
    return [known.get(name, Metric(name, name)) for name in dict.fromkeys([COST, *names])]


def policies_table(folder: ResultFolder, usual: list[str] = USUAL_METRICS) -> Table:
    cost, *others = chosen_metrics(folder, usual)
    columns = [*setting_columns(folder), POLICY, Column("seeds", "Seeds"), _column(cost)]
    columns += [
        Column("cost_bound", "Bound"),
        Column("above_bound", "Above bound", "%"),
        *map(_column, others),
    ]
    title, note = "Policies", "Means over seeds, cheapest first."
    if folder.is_field:
        title, note = "Measured in each policy's own turns", f"{note} {OTHER_TRAFFIC}"
    note += "".join(f" {metric.title}: {metric.better} is better." for metric in others if metric.digest)
    table = Table("policies", title, columns, note=note, partial=folder.partial_mark)
    for groups in by_setting(groups_of(folder)).values():
        order = ranked(groups, COST)
        for group in order + [group for group in groups if not group.by_seed(COST)]:
            cells: list[Cell] = [group.estimate(COST), group.mean("cost_bound"), above_bound(group)]
            cells += [group.estimate(metric.name) for metric in others]
            table.rows.append([*names_of(group), len(group.runs), *cells])
    return table


def pairs_table(folder: ResultFolder) -> Table:
    columns = [*setting_columns(folder), POLICY, Column("best", "Compared with"), Column("seeds", "Seeds")]
    columns += [Column("extra_cost", "Extra cost per byte"), Column("extra_share", "Extra cost", "%")]
    columns += [Column("p_value", "p-value"), Column("verdict", "Verdict", wording=_VERDICTS)]
    note = (
        "Each row subtracts the cheapest policy's cost from another policy's, seed by seed. The p-values "
        "are not corrected for the number of comparisons."
    )
    table = Table("pairs", "Paired differences", columns, note=note, partial=folder.partial_mark)
    for groups in by_setting(groups_of(folder)).values():
        order = ranked(groups, COST)
        for group in order[1:]:
            best = order[0]
            if extra := paired(group.by_seed(COST), best.by_seed(COST)):
                base = best.mean(COST)
                cells: list[Cell] = [extra, extra.mean / base if base else None, extra.p_value]
                verdict = "dearer" if extra.excludes_zero else "not told apart"
                verdict = "one seed" if extra.half_width is None else verdict
                verdict = "different traffic" if folder.is_field else verdict
                table.rows.append([*names_of(group), best.contender, extra.count, *cells, verdict])
    return table


def overhead_table(folder: ResultFolder) -> Table:
    note = (
        "Values are means over seeds. Control traffic consists of the policy's own messages, such as "
        "training data and model updates. Directory updates (which say what each node caches) and request "
        "records are sent by the testbed. Counts of messages and replacements include the warm-up."
    )
    columns = [*setting_columns(folder), POLICY, *_OVERHEAD]
    table = Table("overhead", "Control overhead", columns, note=note, partial=folder.partial_mark)
    for group in (group for groups in by_setting(groups_of(folder)).values() for group in groups):
        overhead = replace(group, runs=[_with_overhead(run) for run in group.runs])
        means = [overhead.mean(column.key) for column in _OVERHEAD]
        # A mean of counts reads better as a count.
        cells = [round(m) if m and not c.unit else m for m, c in zip(means, _OVERHEAD, strict=True)]
        table.rows.append([*names_of(group), *cells])
    return table


def _with_overhead(run: dict[str, Any]) -> dict[str, Any]:
    served, nodes = sum(run["bytes"].values()) - run["bytes"].get("failed", 0), run["nodes"].values()
    return flat(run, "_") | {
        "control_share": run["control_bytes"] / served if served else None,
        **{key: sum(node.get(key, 0) for node in nodes) or None for key in ("news_bytes", "record_bytes")},
    }


def runs_table(folder: ResultFolder) -> Table:
    """Every value of summary.json, with nested keys joined by dots."""
    timed = ("inference_us", "decision_us")
    rows = [
        flat(run | {key: run[key] or {} for key in timed} | {"nodes": {}, "params": {}})
        | _params(folder, run)
        for run in folder.runs
    ]
    return _table_of(folder, "runs", "Runs", rows)


def nodes_table(folder: ResultFolder) -> Table:
    rows = [
        {key: run[key] for key in ("run", "label", "seed")} | {"node": name} | flat(facts)
        for run in folder.runs
        for name, facts in run["nodes"].items()
    ]
    return _table_of(folder, "nodes", "Nodes", rows)


def above_bound(group: Group) -> float | None:
    cost, bound = group.mean(COST), group.mean("cost_bound")
    return cost / bound - 1 if cost is not None and bound else None


def flat(nested: dict[str, Any], joint: str = ".") -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            cells |= {f"{key}{joint}{inner}": cell for inner, cell in flat(value, joint).items()}
        else:
            cells[key] = "; ".join(map(str, value)) if isinstance(value, list) else value
    return cells


def setting_columns(folder: ResultFolder) -> list[Column]:
    return [Column(key, key) for key in folder.experiment["sweep"] if not key.startswith("policy.")]


def names_of(group: Group) -> list[Cell]:
    return [*(text for _, text in group.setting), group.contender]


def _column(metric: Metric) -> Column:
    return Column(metric.name, metric.title, metric.unit)


def _params(folder: ResultFolder, run: dict[str, Any]) -> dict[str, Cell]:
    texts = dict(point_of(folder, run))
    return {
        f"params.{key}": texts.get(key, json.dumps(value)) if isinstance(value, list | dict) else value
        for key, value in run["params"].items()
    }


def _table_of(folder: ResultFolder, name: str, title: str, rows: list[dict[str, Cell]]) -> Table:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(key) for key in keys] for row in rows]
    return Table(name, title, [Column(key, key) for key in keys], cells, partial=folder.partial_mark)


SUMMARY_TABLES: dict[str, Callable[[ResultFolder], Table]] = {
    "policies": policies_table,
    "pairs": pairs_table,
    "overhead": overhead_table,
}
RAW_TABLES: dict[str, Callable[[ResultFolder], Table]] = {"runs": runs_table, "nodes": nodes_table}
