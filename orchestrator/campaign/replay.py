"""Simulates a field campaign's recorded requests: under each policy alone, and in their turns."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from agent_node.cluster import Cluster
from agent_node.directory import Directory
from agent_node.run_spec import RunSpec
from orchestrator.campaign.replay_traffic import Recorded, tally
from orchestrator.results.analysis.replayed import Replayed, Tally
from orchestrator.runs.field_log import Turn
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.cluster import SimulatedCluster
from orchestrator.simulation.latency import LinkModel
from orchestrator.simulation.lockstep import replay_in_lockstep
from orchestrator.simulation.simulate import prepare_trainer

if TYPE_CHECKING:
    from orchestrator.training.trainer import Trainer

# Each turn builds every node and its cache anew, so their number is bounded as that of requests is.
MAX_CHECKED_TURNS = 200
Files = list[dict[str, int]]  # for each node, the size of each key that it holds, oldest first


@dataclass(frozen=True)
class ReplayedRun(Run):
    cluster: Cluster  # with every node that has been in the campaign

    def spec(self) -> RunSpec:
        return replace(super().spec(), cluster=self.cluster, absent=[])


def replay_alone(run: ReplayedRun, recorded: Recorded, row: Replayed) -> None:
    """As if this run had served all the traffic, from empty caches."""
    total = len(recorded.started)
    with _blaming(row):
        log, _ = _simulate(run, prepare_trainer(run, None), recorded, slice(0, total), [])
        row.on_all = tally(log, run.cluster, slice(min(run.playbook.warmup_requests(total), total), total))


def requests_by_turn(turns: list[Turn], recorded: Recorded) -> list[tuple[int, slice]]:
    """The run and the requests of each turn that began among the recorded requests."""
    begun = [turn for turn in turns[1:] if turn.begin <= recorded.started[-1]]
    edges = [
        0,
        *np.searchsorted(recorded.started, [turn.begin for turn in begun]).tolist(),
        len(recorded.started),
    ]
    return [(turn.run, slice(first, end)) for turn, first, end in zip(turns, edges, edges[1:], strict=False)]


def replay_in_turns(
    turns: list[tuple[int, slice]],
    runs: dict[int, ReplayedRun],
    recorded: Recorded,
    row_of: dict[int, Replayed],
) -> None:
    """As the campaign went: a turn's policy starts afresh on the files that the last one left, if they
    were kept, and each run has one trainer throughout. So only the simulator sets the two tallies apart.
    """
    totals: Counter[int] = Counter()
    for number, rows in turns:
        totals[number] += rows.stop - rows.start
    warmups = {n: runs[n].playbook.warmup_requests(total) for n, total in totals.items() if n in runs}
    trainers: dict[int, Trainer | None] = {}
    files: Files = []
    for number, rows in (turn for turn in turns if turn[0] in runs):
        run, row, count = runs[number], row_of[number], rows.stop - rows.start
        warmup = min(warmups[number], count)
        warmups[number] -= warmup
        counted = slice(rows.start + warmup, rows.stop)
        row.measured = row.measured.plus(tally(recorded.log, run.cluster, counted, recorded.sizes))
        if row.problem:
            continue
        with _blaming(row):
            if number not in trainers:
                trainers[number] = prepare_trainer(run, None)
            log, files = _simulate(run, trainers[number], recorded, rows, files if _keeps_files(run) else [])
            row.simulated = row.simulated.plus(tally(log, run.cluster, slice(warmup, count)))


def _keeps_files(run: Run) -> bool:
    return bool(getattr(run.playbook.field, "period", None))


def _simulate(
    run: ReplayedRun, trainer: "Trainer | None", recorded: Recorded, rows: slice, files: Files
) -> tuple[RunLog, Files]:
    whole = recorded.log.workload
    part = replace(whole, times=whole.times[rows], objects=whole.objects[rows], homes=whole.homes[rows])
    cluster = SimulatedCluster(run.spec(), trainer, RunLog(part, "simulated"), Directory())
    for core, held in zip(cluster.cores, files, strict=False):
        core.now = float(whole.times[rows.start])
        for key, size in held.items():
            core.store(key, size)
    replay_in_lockstep(cluster, LinkModel(run.cluster), _Forgetful())
    return cluster.log, [core.contents for core in cluster.cores]


class _Forgetful(Observer):
    def progress(self, log: RunLog, done: int) -> None:
        log.learning.clear()  # nothing reads it, and it would grow with the requests


@contextmanager
def _blaming(row: Replayed) -> Iterator[None]:
    """A mistake in a policy costs its own row, and no other."""
    try:
        yield
    except (Exception, SystemExit) as error:
        row.problem = f"it failed in the simulator: {type(error).__name__}: {error}"[:300]
        row.simulated = Tally()
