"""Plans a field campaign's replay, and keeps its result in the folder so that it is simulated only once."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from agent_node.cluster import Cluster
from orchestrator.campaign.plan import plan_runs
from orchestrator.campaign.replay import (
    MAX_CHECKED_TURNS,
    ReplayedRun,
    replay_alone,
    replay_in_turns,
    requests_by_turn,
)
from orchestrator.campaign.replay_traffic import first_requests
from orchestrator.errors import InputError
from orchestrator.results.analysis.field_campaign import FieldCampaign
from orchestrator.results.analysis.groups import empty_group
from orchestrator.results.analysis.replayed import Replay, Replayed, Tally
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
    campaign: FieldCampaign,
    logs: list[FieldLog],
    limit: int,
    notice: Callable[[str], None],
) -> Replay | None:
    """None if no request has been served. Raises InputError if the folder's playbook cannot be loaded."""
    recorded = first_requests(campaign.traffic, limit)
    if recorded is None:
        return None
    planned = plan_runs(folder.path / "inventory.yaml", folder.path / "playbook.yaml")
    if len(planned) != folder.planned:
        raise InputError(f"{folder.path / 'playbook.yaml'}: it no longer lists this campaign's runs")
    rows, row_of = _empty_rows(folder, planned)
    clusters = {run.number: _cluster(run, logs) for run in planned}
    runs = {
        run.number: ReplayedRun(**vars(run), cluster=clusters[run.number])
        for run in planned
        if clusters[run.number].names == campaign.names
    }
    total, turns = len(recorded.started), requests_by_turn(campaign.turns, recorded)
    warmup = min(planned[0].playbook.warmup_requests(total), total)
    checked = MAX_CHECKED_TURNS if len(turns) > MAX_CHECKED_TURNS else None
    specs = [(run.spec(), run.playbook.warmup) for run in runs.values()]
    key = hashlib.sha256(repr((version("edgebed"), recorded.digest(), turns, specs)).encode()).hexdigest()
    kept = _stored(folder).get("replays")
    kept = kept if isinstance(kept, dict) else {}
    if restored := _restored(rows, kept.pop(key, None)):
        rows = restored
    else:
        for row in rows:
            run = next((run for number, run in runs.items() if row_of[number] is row), None)
            if run is None:
                row.problem = "it has not run on the nodes that served this traffic"
                continue
            notice(f"Replaying {total:,} requests under {row.group.contender}")
            replay_alone(run, recorded, row)
        replay_in_turns(turns[:checked], runs, recorded, row_of.__getitem__)
    kept[key] = [[row.on_all, row.measured, row.simulated, row.problem] for row in rows]
    with suppress(OSError):  # a folder that is only read can still be exported
        content = {"limit": limit, "replays": dict(list(kept.items())[-_KEPT_REPLAYS:])}
        write_text(folder.path / REPLAY, to_json(content, indent=None))
    return Replay(rows, total, float(recorded.started[-1]), warmup, checked)


def _empty_rows(folder: ResultFolder, runs: list[Run]) -> tuple[list[Replayed], dict[int, Replayed]]:
    """Runs that differ only by seed share a row."""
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
            Replayed(row.group, Tally(*on_all), Tally(*measured), Tally(*simulated), problem)
            for row, (on_all, measured, simulated, problem) in zip(rows, stored, strict=True)
        ]
    except (TypeError, ValueError):
        return None
