"""Carries out one run in process."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from agent_node.cluster import FAILED
from agent_node.directory import Directory
from agent_node.run_spec import RunSpec
from orchestrator.errors import EdgebedError, InputError, UnfitNetwork
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.blame import describe_failure
from orchestrator.simulation.caveats import latency_caveats
from orchestrator.simulation.cluster import SimulatedCluster, Tap
from orchestrator.simulation.latency import LockstepLatency
from orchestrator.simulation.libcachesim.process import replay_in_a_new_process
from orchestrator.simulation.lockstep import replay_in_lockstep
from orchestrator.simulation.timed import TimedSimulation
from orchestrator.training.checkpoint import Checkpoint
from orchestrator.workloads.workload import Workload

if TYPE_CHECKING:
    from orchestrator.training.trainer import Trainer


def simulate_run(
    run: Run, workload: Workload, observer: Observer | None = None, checkpoint: Checkpoint | None = None
) -> RunLog:
    """`checkpoint` is the content of the entry's file, for a worker that cannot see that file."""
    began = time.monotonic()
    log = RunLog(workload, "simulated")
    try:
        if run.entry.is_libcachesim:
            replay_in_a_new_process(run, log, observer or Observer())
        else:
            trainer = prepare_trainer(run, workload, checkpoint)
            replay(run, run.spec(), trainer, log, observer or Observer())
            log.checkpoint = trainer.checkpoint() if trainer else None
        log.latency_caveats = latency_caveats(run, log)
    except UnfitNetwork as error:
        log.failure = str(error)
    except EdgebedError:
        raise
    except Exception as error:  # a mistake in a policy fails its run, not the campaign
        log.failure = describe_failure(error)
    log.seconds = time.monotonic() - began
    return log


def replay(
    run: Run,
    spec: RunSpec,
    trainer: "Trainer | None",
    log: RunLog,
    observer: Observer,
    tap: Tap | None = None,
) -> None:
    """Fills `log`, at the playbook's pace and with its events."""
    directory = None if run.needs_a_clock else Directory()
    replay_on(run, SimulatedCluster(spec, trainer, log, directory, tap), observer)


def replay_on(run: Run, cluster: SimulatedCluster, observer: Observer) -> None:
    if run.needs_a_clock:
        _simulate_with_a_clock(run, cluster, observer)
    else:
        latency = LockstepLatency(run.inventory, cluster.cores, run.seed)
        replay_in_lockstep(cluster, observer, latency)
        cluster.close()


def simulate_lockstep(
    spec: RunSpec, trainer: "Trainer | None", log: RunLog, observer: Observer, tap: Tap | None = None
) -> None:
    """Without latencies."""
    cluster = SimulatedCluster(spec, trainer, log, Directory(), tap)
    replay_in_lockstep(cluster, observer)
    cluster.close()


def _simulate_with_a_clock(run: Run, cluster: SimulatedCluster, observer: Observer) -> None:
    log = cluster.log
    TimedSimulation(run, cluster, observer).replay()
    cluster.close()
    workload, is_failed = log.workload, log.outcome == FAILED
    if workload.details:  # a failure that the trace records is part of the experiment
        is_failed &= ~workload.details.failed
    if failed := len(np.unique(workload.first_rows[is_failed])):
        log.degraded.append(f"{failed} requests failed")


def prepare_trainer(
    run: Run, workload: Workload | None, checkpoint: Checkpoint | None = None
) -> "Trainer | None":
    """The run's trainer, with its checkpoint loaded and its pretraining done. None for a heuristic policy."""
    if not run.entry.policy.learns:
        return None
    from orchestrator.training.trainer import Trainer  # importing torch takes seconds

    if checkpoint is None and run.entry.checkpoint:
        checkpoint = Checkpoint.read(run.entry.checkpoint)
    spec = run.spec()
    spec = replace(spec, learning=spec.learning or run.entry.pretrain > 0, absent=[])
    trainer = Trainer(spec, checkpoint)
    # Only the warm-up is used, so no measured request is seen ahead of its time.
    warmup = workload.row_of_request(run.playbook.warmup_requests(workload.request_count)) if workload else 0
    for number in range(1, run.entry.pretrain + 1):
        if not workload or not warmup:
            raise InputError(f"{run.label}: `pretrain` replays the warm-up. Give the playbook a `warmup`")
        log = RunLog(workload.first(warmup), "simulated")
        simulate_lockstep(replace(spec, seed=spec.seed + number * 2**32), trainer, log, Observer())
    return trainer
