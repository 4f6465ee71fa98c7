"""Tables and words about real traffic's responses. A campaign whose runs have no details has none."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from orchestrator.results.analysis.groups import Group, by_setting, groups_of
from orchestrator.results.analysis.responses import REASONS
from orchestrator.results.analysis.table import Cell, Column, Table, show
from orchestrator.results.analysis.tables import POLICY, names_of, setting_columns
from orchestrator.results.folder import ResultFolder

Summary = dict[str, Any]


def uncacheable_table(folder: ResultFolder) -> Table:
    columns = [*setting_columns(folder), POLICY, Column("reason", "Reason"), Column("meaning", "Meaning")]
    columns += [Column("requests", "Requests"), Column("request_share", "Of all", "%")]
    columns += [Column("bytes", "Bytes", "B"), Column("byte_share", "Of all", "%")]
    note = (
        "The table counts the measured requests of all seeds, and the bytes that were sent to their clients."
    )
    table = Table("uncacheable", "What could not be cached", columns, note=note, partial=folder.partial_mark)
    for group, runs in _detailed_groups(folder):
        for reason, amounts in _by_reason(runs).items():
            table.rows.append([*names_of(group), reason, REASONS.get(reason, ""), *amounts])
    return table


def responses_table(folder: ResultFolder) -> Table:
    groups = _detailed_groups(folder)
    statuses = sorted({status for _, runs in groups for run in runs for status in run["statuses"]})
    totals = [Column("revalidations", "Revalidations"), Column("stale_responses", "Served stale")]
    totals.append(Column("upload_bytes", "Uploaded", "B"))
    columns = [
        *setting_columns(folder),
        POLICY,
        *(Column(f"status_{s}", s.title()) for s in statuses),
        *totals,
    ]
    note = "The table counts the measured requests of all seeds by the HTTP status that the client received."
    table = Table("responses", "Responses", columns, note=note, partial=folder.partial_mark)
    for group, runs in groups:
        cells: list[Cell] = [sum(run["statuses"].get(status, 0) for run in runs) for status in statuses]
        for column in totals:
            values = [run[column.key] for run in runs]
            cells.append(None if None in values else sum(values))
        table.rows.append([*names_of(group), *cells])
    return table


def uncacheable_in_words(folder: ResultFolder) -> str | None:
    """Over all runs. None if none has details."""
    runs = [run for _, own in _detailed_groups(folder) for run in own]
    if not runs:
        return None
    reasons = _by_reason(runs)
    if not reasons:
        return "Every response could be cached."
    requests, size = (sum(amounts[place] or 0 for amounts in reasons.values()) for place in (1, 3))
    first = next(iter(reasons))
    return (
        f"{show(requests, '%')} of the requests and {show(size, '%')} of the bytes could not be cached. "
        f"The {'main' if len(reasons) > 1 else 'only'} reason: {REASONS.get(first, first)}."
    )


def _detailed_groups(folder: ResultFolder) -> list[tuple[Group, list[Summary]]]:
    groups = (group for groups in by_setting(groups_of(folder)).values() for group in groups)
    return [(group, runs) for group in groups if (runs := [run for run in group.runs if "statuses" in run])]


def _by_reason(runs: list[Summary]) -> dict[str, tuple[int, float | None, int, float | None]]:
    """Requests, their share, bytes and their share. The reason with the most bytes comes first."""
    requests, sizes = Counter[str](), Counter[str]()
    for run in runs:
        for reason, amounts in run["uncacheable"]["reasons"].items():
            requests[reason] += amounts["requests"]
            sizes[reason] += amounts["bytes"]
    count, size = (sum(sum(run[key].values()) for run in runs) for key in ("requests", "bytes"))
    return {
        reason: (
            requests[reason],
            requests[reason] / count if count else None,
            sizes[reason],
            sizes[reason] / size if size else None,
        )
        for reason in sorted(requests, key=lambda reason: (-sizes[reason], -requests[reason]))
    }


RESPONSE_TABLES: dict[str, Callable[[ResultFolder], Table]] = {
    "uncacheable": uncacheable_table,
    "responses": responses_table,
}
