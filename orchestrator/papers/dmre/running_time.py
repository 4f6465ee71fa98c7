"""The CPU time of a policy and its learner. Results hold only wall time, which other work stretches."""

import time
from dataclasses import replace

import numpy as np

from agent_node.directory import Directory
from orchestrator.papers.dmre.settings import as_planned
from orchestrator.reproduction.measurements import Measurements
from orchestrator.results.folder import read_json
from orchestrator.results.storage import to_json, writable, write_text
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.cluster import SimulatedCluster
from orchestrator.simulation.lockstep import replay_in_lockstep
from orchestrator.simulation.simulate import prepare_trainer
from orchestrator.workloads.build import build_workload

FILE = "cpu-time.json"
TIMED_SHARE = 0.1  # of a run's requests, from its start


def microseconds_a_request(measured: Measurements, labels: list[str]) -> dict[str, np.ndarray]:
    """By point and seed. It is measured once, and then kept in the experiment's folder."""
    path = measured.folder.path / FILE
    known = read_json(path) if path.exists() else {}
    runs = {label: measured.runs(label)[0] for label in labels}
    for of_one_seed in zip(*runs.values(), strict=True):  # together, so that they meet the same machine
        for run in of_one_seed:
            if (number := str(run.summary["run"])) not in known:
                known[number] = _timed(as_planned(run))
    with writable(path.parent):
        write_text(path, to_json(known))
    return {label: np.array([[known[str(run.summary["run"])] for run in row]]) for label, row in runs.items()}


def _timed(run: Run) -> float:
    """Without set-up, and without `grid`, which spares the policies unequal shares of their work."""
    assert run.playbook.workload
    workload = build_workload(run.playbook.workload, run.inventory, run.seed)
    workload = workload.first(max(int(TIMED_SHARE * len(workload)), 1))
    spec = run.spec()
    spec = replace(spec, options={**spec.options, "grid": 0})
    cluster = SimulatedCluster(
        spec, prepare_trainer(run, workload), RunLog(workload, "simulated"), Directory()
    )
    began = time.process_time()
    replay_in_lockstep(cluster, Observer())
    return 1e6 * (time.process_time() - began) / len(workload)
