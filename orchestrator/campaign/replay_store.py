"""Plans a field campaign's replay, and keeps its result in the folder so that it is simulated only once."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from agent_node.cluster import Cluster
from orchestrator.campaign.field_folder import stored_runs
from orchestrator.campaign.replay import (
    MAX_CHECKED_TURNS,
    ReplayedRun,
    replay_alone,
    replay_in_turns,
    requests_by_turn,
)
from orchestrator.campaign.replay_traffic import first_requests
from orchestrator.errors import InputError
from orchestrator.results.analysis.field_overview import FieldOverview
from orchestrator.results.analysis.groups import empty_group
from orchestrator.results.analysis.replayed import Replay, Replayed, Sums
from orchestrator.results.folder import ResultFolder, read_json
from orchestrator.results.storage import to_json, write_text
from orchestrator.runs.field_log import FieldLog
from orchestrator.runs.run import Run

REPLAY = "replay.json"
DEFAULT_LIMIT = 1_000_000  # requests
_KEPT_REPLAYS = 4  # so that a quick look does not cost a long replay


def last_limit(folder: ResultFolder) -> int:
    """How many requests the last replay was asked for."""
    limit = _stored(folder).get("limit")
    return limit if isinstance(limit, int) and limit > 0 else DEFAULT_LIMIT


def replay_of(
    folder: ResultFolder,
    campaign: FieldOverview,
    logs: list[FieldLog],
    limit: int,
    notice: Callable[[str], None],
) -> Replay | None:
    """None if no request has been served. Raises InputError if the folder's playbook cannot be loaded."""
    recorded = first_requests(campaign.traffic, limit, with_details=campaign.has_details)
    if recorded is None:
        return None
    runs = _planned_runs(folder, logs)
    total, turns = recorded.log.workload.request_count, requests_by_turn(campaign.turns, recorded)
    failed = [run["run"] for run in folder.runs if run["status"] == "failed"]
    inputs = (
        version("edgebed"),
        recorded.digest(),
        turns,
        failed,
        [(r.spec(), r.playbook.warmup) for r in runs],
    )
    key, kept = hashlib.sha256(repr(inputs).encode()).hexdigest(), _stored(folder).get("replays")
    kept = kept if isinstance(kept, dict) else {}
    rows, row_of = _empty_rows(folder, runs)
    if restored := _restored(rows, kept.pop(key, None)):
        rows = restored
    else:
        able = {run.number: run for run in runs if run.cluster.names == campaign.names}
        for row in rows:
            if run := next((run for run in able.values() if row_of[run.number] is row), None):
                notice(f"Replaying {total:,} requests under {row.group.contender}")
                replay_alone(run, recorded, row)
            else:
                row.problem = "it has not run on the nodes that served this traffic"
        # What the nodes did in a failed run's turns was not its policy's doing, so no row counts them.
        row_of |= {number: Replayed(row_of[number].group) for number in failed}
        replay_in_turns(turns[:MAX_CHECKED_TURNS], able, recorded, row_of)
    kept[key] = [[row.on_all, row.measured, row.simulated, row.problem] for row in rows]
    with suppress(OSError):  # a folder that is only read can still be exported
        content = {"limit": limit, "replays": dict(list(kept.items())[-_KEPT_REPLAYS:])}
        write_text(folder.path / REPLAY, to_json(content, indent=None))
    warmup = min(runs[0].playbook.warmup_requests(total), total)
    checked = MAX_CHECKED_TURNS if len(turns) > MAX_CHECKED_TURNS else None
    return Replay(rows, total, float(recorded.started[-1]), warmup, checked)


def _planned_runs(folder: ResultFolder, logs: list[FieldLog]) -> list[ReplayedRun]:
    """Those that have had no turn too."""
    planned = stored_runs(folder.path)
    if len(planned) != folder.planned:
        raise InputError(
            f"{folder.path / 'playbook.yaml'}: it no longer lists this campaign's runs. Restore it"
        )
    return [ReplayedRun(**vars(run), cluster=_cluster(run, logs)) for run in planned]


def _empty_rows(folder: ResultFolder, runs: list[ReplayedRun]) -> tuple[list[Replayed], dict[int, Replayed]]:
    """The rows, and each run's. Runs that differ only by seed share one."""
    rows: dict[object, Replayed] = {}
    row_of = {}
    for run in runs:
        group = empty_group(folder, run.identity("simulated"))
        row_of[run.number] = rows.setdefault((group.label, group.options, group.setting), Replayed(group))
    return list(rows.values()), row_of


def _cluster(run: Run, logs: list[FieldLog]) -> Cluster:
    """A record's cluster still has the nodes that were taken out of the inventory."""
    alike = (log.cluster for log in logs if _setting(log.run) == _setting(run))
    return next(alike, None) or run.inventory.cluster()


def _setting(run: Run) -> dict[str, Any]:
    return {key: value for key, value in run.point.items() if not key.startswith("policy.")}


def _stored(folder: ResultFolder) -> dict[str, Any]:
    try:
        return read_json(folder.path / REPLAY)
    except InputError:  # absent or damaged: the replay is done again
        return {}


def _restored(rows: list[Replayed], stored: Any) -> list[Replayed] | None:
    try:
        return [
            Replayed(row.group, Sums(*on_all), Sums(*measured), Sums(*simulated), problem)
            for row, (on_all, measured, simulated, problem) in zip(rows, stored, strict=True)
        ]
    except (TypeError, ValueError):
        return None
