"""What the viewers of a video workload went through, from the times at which their segments arrived."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from agent_node.cluster import FAILED
from agent_node.player import SEEKING, STALLED, STARTING
from orchestrator.runs.pacing import due_times, responses_of, viewing_at
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog


class _Waits(NamedTuple):
    startup_delay_ms: float
    stall_time_ms: float
    stalls: float
    seek_delay_ms: float  # of all its seeks
    seeks: float
    played_ms: float


class Playback:
    """Each array has an entry for each viewer. The waits of one who missed a segment are NaN."""

    def __init__(self, run: Run, log: RunLog, warmup: int) -> None:
        workload, pace = log.workload, run.playbook.pace
        viewing, due = viewing_at(pace, workload), due_times(pace, workload)
        assert viewing and due is not None and log.started is not None
        self._names, self._speed = list(run.inventory.nodes), pace.speed
        firsts = responses_of(workload)[0]
        request_of = np.searchsorted(firsts, workload.first_rows)
        received = np.zeros(len(firsts))
        np.fmax.at(received, request_of, log.started + log.latency)  # a segment has come with its last slice
        self.failed = np.bincount(viewing.viewer[request_of], log.outcome == FAILED) > 0
        opening = np.unique(viewing.viewer, return_index=True)[1]
        self.homes, self.arrivals = workload.homes[firsts[opening]], due[firsts[opening]]
        self.videos, self.measured = viewing.video[opening], opening >= warmup
        table = np.full((len(opening), len(_Waits._fields)), np.nan)
        for viewer, numbers in enumerate(viewing.requests_by_viewer()):
            if self.failed[viewer]:
                continue
            player = viewing.player(float(self.arrivals[viewer]))
            for number, seconds, completes in viewing.parts(numbers):
                player.receive(received.item(number), seconds, completes)
            ms, waits = [1000 * seconds for seconds in player.waited], player.waits
            table[viewer] = _Waits(
                ms[STARTING], ms[STALLED], waits[STALLED], ms[SEEKING], waits[SEEKING], 1000 * player.played
            )
        self.waits: dict[str, np.ndarray] = dict(zip(_Waits._fields, table.T, strict=True))

    def summary(self) -> dict[str, Any]:
        measured, failed = int(self.measured.sum()), int((self.measured & self.failed).sum())
        summary: dict[str, Any] = {
            "viewers": {"measured": measured, "failed": failed, "speed": self._speed},
            "failed_viewer_ratio": failed / measured if measured else None,
        }
        if failed == measured:
            return summary
        waits = {name: column[self.measured & ~self.failed] for name, column in self.waits.items()}
        total = _Waits(*(float(column.sum()) for column in waits.values()))
        return summary | {
            "startup_delay_ms": total.startup_delay_ms / (measured - failed),
            "p95_startup_delay_ms": float(np.percentile(waits["startup_delay_ms"], 95)),
            "stall_time_ms": total.stall_time_ms / (measured - failed),
            "stall_ratio": total.stall_time_ms / (total.stall_time_ms + total.played_ms),
            "stalled_viewer_ratio": float((waits["stalls"] > 0).mean()),
            "seek_delay_ms": total.seek_delay_ms / total.seeks if total.seeks else None,
        }

    def table(self) -> pa.Table:
        return pa.table(
            {
                "viewer": np.arange(len(self.homes)),
                "node": pa.array(self._names).take(self.homes),
                "video": self.videos,
                "arrival": self.arrivals,
                "measured": self.measured,
                "failed": self.failed,
                **{
                    name: pa.array(column, from_pandas=True).cast(
                        "float64" if name.endswith("_ms") else "int64"
                    )
                    for name, column in self.waits.items()
                },
            }
        )
