"""A field folder's traffic on one timeline: the runs that only runs/ has, then the record."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import FAILED
from agent_node.served import PREFETCHED
from orchestrator.results.analysis.field_overview import FieldOverview
from orchestrator.results.detail_columns import as_recorded
from orchestrator.results.folder import ResultFolder
from orchestrator.results.series_files import ROW_OUTCOMES
from orchestrator.runs.field_log import TRAFFIC, FieldRecord, Gap, Milestone, Traffic, Turn, of_whole_objects


def whole_campaign(folder: ResultFolder, record: FieldRecord | None) -> FieldOverview:
    logs = record.logs if record else []
    recorded = {log.run.number for log in logs}
    earlier = [details for number, details in folder.finished.items() if number not in recorded]
    earlier.sort(key=lambda details: details["began"])
    names = [*(logs[0].cluster.names if logs else ()), *(n for d in earlier for n in d["cluster"]["names"])]
    began = earlier[0]["began"] if earlier else record.began if record else folder.experiment["created"]
    parts: list[Traffic] = []
    campaign = FieldOverview(began, 0.0, list(dict.fromkeys(names)), [], [], [], partial(_merged, parts))
    campaign.has_details = any(log.has_details for log in logs) or any(
        "statuses" in details["summary"] for details in earlier
    )
    for details in earlier:
        begin = _add_run(campaign, details)
        own = partial(_traffic_of_run, folder, details["summary"]["run"], campaign.names)
        parts.append(partial(_shifted, own, begin))
    if record:
        shift = max(record.began - began, campaign.seconds)
        end = campaign.seconds = shift + record.seconds
        campaign.turns += [
            Turn(shift + turn.begin, min(shift + turn.end, end), turn.run)
            for turn in sorted(record.turns)
            if turn.begin < record.seconds
        ]
        campaign.milestones += [mark._replace(seconds=shift + mark.seconds) for mark in record.milestones]
        campaign.gaps += [gap._replace(begin=shift + gap.begin, end=shift + gap.end) for gap in record.gaps]
        parts.append(partial(_shifted, record.traffic, shift))
    return campaign


def _add_run(campaign: FieldOverview, details: dict[str, Any]) -> float:
    """Returns when it began. It has `turns` unless an earlier release wrote it."""
    begin, turns = details["began"] - campaign.began, details.get("turns")
    if turns is None:  # it followed the last run, whatever the machine's clock did in between
        begin = max(begin, campaign.seconds)
        last_request = max((part["seconds"] or 0 for part in details["timeline"]), default=0)
        turns = [{"begin": 0, "end": max(details["seconds"], last_request)}]

    def at(seconds: float) -> float:
        return round(begin + seconds, 4)  # so that what two runs both saw is the same

    own = [Turn(at(turn["begin"]), at(turn["end"]), details["summary"]["run"]) for turn in turns]
    gaps = [
        Gap(at(gap["begin"]), at(gap["end"]), gap["node"], gap["cause"]) for gap in details.get("gaps", [])
    ]
    events = [
        Milestone(at(event["seconds"]), event["action"], event["target"]) for event in details["events"]
    ]
    campaign.turns, campaign.gaps = sorted([*campaign.turns, *own]), sorted({*campaign.gaps, *gaps})
    campaign.milestones = sorted({*campaign.milestones, *events})
    campaign.seconds = max((turn.end for turn in campaign.turns), default=0.0)
    return begin


def _merged(parts: list[Traffic]) -> Iterator[pa.Table]:
    """In the order in which the rows started."""
    streams = [filter(len, part()) for part in parts]
    heads = {stream: table for stream in streams if (table := next(stream, None))}
    while len(heads) > 1:
        until, due = min(table["started"][-1].as_py() for table in heads.values()), []
        for stream, table in list(heads.items()):
            count = int((table["started"].to_numpy() <= until).sum())
            due.append(table.slice(0, count))
            heads[stream] = table.slice(count) or next(stream, None)
            if not heads[stream]:
                del heads[stream]
        yield pa.concat_tables(due).sort_by("started")
    for stream, table in heads.items():
        yield table
        yield from stream


def _shifted(traffic: Traffic, seconds: float) -> Iterator[pa.Table]:
    for table in traffic():
        yield table.set_column(0, "started", pc.add(table["started"], seconds)) if seconds else table


def _traffic_of_run(folder: ResultFolder, number: int, names: list[str]) -> Iterator[pa.Table]:
    prefetches = folder.series(number, "prefetches")
    for batch in folder.pieces(number, "requests"):
        outcome = _indices(batch["outcome"], list(ROW_OUTCOMES))
        columns = {
            "started": batch["started"],
            "node": _indices(batch["node"], names),
            "key": batch["key"],
            "size": batch["size"],
            "outcome": outcome,
            "via": _indices(batch["via"], names),
            "shared": batch["shared"],
            "latency": batch["latency_ms"].to_numpy(zero_copy_only=False) / 1000,
        }
        if "is_request" in batch.schema.names:
            table = pa.table(columns | as_recorded(batch, outcome)).select(TRAFFIC.names).cast(TRAFFIC)
        else:
            columns["size"] = np.where(outcome == FAILED, 0, batch["size"].to_numpy())
            table = of_whole_objects(pa.table(columns)).cast(TRAFFIC)
        if prefetches.num_rows:
            ahead = _fetched_ahead(prefetches, batch, names)
            table = pa.concat_tables([ahead, table]).sort_by("started")
        yield table


def _fetched_ahead(prefetches: pa.Table, requests: pa.RecordBatch, names: list[str]) -> pa.Table:
    """A prefetch is known by the request that came after it, and takes that one's time."""
    if "is_request" in requests.schema.names:
        requests = requests.filter(requests["is_request"])
    if not len(requests):
        return TRAFFIC.empty_table()
    places = prefetches["request"].to_numpy() - requests["request"][0].as_py()
    among = (places >= 0) & (places < len(requests))
    own, count = prefetches.filter(pa.array(among)), int(among.sum())
    columns = {
        "started": requests["started"].take(places[among]),
        "node": _indices(own["node"], names),
        "key": pa.repeat("", count),
        "size": own["size"],
        "outcome": np.full(count, PREFETCHED),
        "via": _indices(own["source"], names),
        "shared": np.zeros(count, bool),
        "latency": np.full(count, np.nan),
    }
    return of_whole_objects(pa.table(columns)).cast(TRAFFIC)


def _indices(column: Any, names: list[str]) -> np.ndarray:
    """-1 for what is none of the names."""
    return pc.index_in(column.cast(pa.string()), pa.array(names, pa.string())).fill_null(-1).to_numpy()
