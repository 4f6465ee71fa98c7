"""A field folder's traffic on one timeline: the runs that an earlier release finished, then the record."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import FAILED, OUTCOMES
from orchestrator.results.analysis.field_campaign import FieldCampaign
from orchestrator.results.folder import ResultFolder
from orchestrator.runs.field_log import PREFETCHED, TRAFFIC, FieldRecord, Milestone, Traffic, Turn


def whole_campaign(folder: ResultFolder, record: FieldRecord | None) -> FieldCampaign:
    logs = record.logs if record else []
    recorded = {log.run.number for log in logs}
    earlier = [details for number, details in folder.finished.items() if number not in recorded]
    earlier.sort(key=lambda details: details["began"])
    names = [*(logs[0].cluster.names if logs else ()), *(n for d in earlier for n in d["cluster"]["names"])]
    began = earlier[0]["began"] if earlier else record.began if record else folder.experiment["created"]
    parts: list[Traffic] = []
    campaign = FieldCampaign(began, 0.0, list(dict.fromkeys(names)), [], [], [], partial(_chained, parts))
    for details in earlier:
        # No turn begins before the last has ended, whatever the machine's clock did in between.
        begin, number = max(details["began"] - began, campaign.seconds), details["summary"]["run"]
        last_request = max((part["seconds"] or 0 for part in details["timeline"]), default=0)
        campaign.seconds = begin + max(details["seconds"], last_request)
        campaign.turns.append(Turn(begin, campaign.seconds, number))
        campaign.milestones += [
            Milestone(begin + e["seconds"], e["action"], e["target"]) for e in details["events"]
        ]
        parts.append(partial(_shifted, partial(_traffic_of_run, folder, number, campaign.names), begin))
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


def _chained(parts: list[Traffic]) -> Iterator[pa.Table]:
    for part in parts:
        yield from part()


def _shifted(traffic: Traffic, seconds: float) -> Iterator[pa.Table]:
    for table in traffic():
        yield table.set_column(0, "started", pc.add(table["started"], seconds)) if seconds else table


def _traffic_of_run(folder: ResultFolder, number: int, names: list[str]) -> Iterator[pa.Table]:
    prefetches = folder.series(number, "prefetches")
    for batch in folder.pieces(number, "requests"):
        outcome = _indices(batch["outcome"], list(OUTCOMES))
        columns = {
            "started": batch["started"],
            "node": _indices(batch["node"], names),
            "key": batch["key"],
            "size": np.where(outcome == FAILED, 0, batch["size"].to_numpy()),
            "outcome": outcome,
            "via": _indices(batch["via"], names),
            "shared": batch["shared"],
            "latency": batch["latency_ms"].to_numpy(zero_copy_only=False) / 1000,
        }
        table = pa.table(columns).cast(TRAFFIC)
        if prefetches.num_rows:
            ahead = _fetched_ahead(prefetches, batch, names)
            table = pa.concat_tables([ahead, table]).sort_by("started")
        yield table


def _fetched_ahead(prefetches: pa.Table, requests: pa.RecordBatch, names: list[str]) -> pa.Table:
    """A prefetch is known by the request that came after it, and takes that one's time."""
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
    return pa.table(columns).cast(TRAFFIC)


def _indices(column: Any, names: list[str]) -> np.ndarray:
    """-1 for what is none of the names."""
    return pc.index_in(column.cast(pa.string()), pa.array(names, pa.string())).fill_null(-1).to_numpy()
