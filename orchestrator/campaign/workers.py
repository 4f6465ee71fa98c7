"""A simulation in another process, on this machine or on a Dask cluster.

A worker is sent all that a run needs and sends back the run's files, so it needs no shared disk, and only
the campaign's own process ever writes to the result folder.
"""

import tempfile
import threading
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from orchestrator.campaign.requests import LastWorkload
from orchestrator.errors import RunError
from orchestrator.results.run_files import Occasion, write_run
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.simulation.simulate import simulate_run
from orchestrator.training.checkpoint import Checkpoint
from orchestrator.workloads.workload import Workload

Files = dict[str, bytes]

# torch seeds one generator for the whole process, so two runs in its threads would not repeat.
_one_run_at_a_time = threading.Lock()


class Task(NamedTuple):
    run: Run
    workload: Workload
    checkpoint: Checkpoint | None
    version: str


def tasks_for(runs: list[Run]) -> Iterator[Task]:
    workloads = LastWorkload()
    for run in runs:
        checkpoint = Checkpoint.read(run.entry.checkpoint) if run.entry.checkpoint else None
        yield Task(run, workloads.of(run), checkpoint, version("edgebed"))


def carry_out(task: Task, observer: Observer | None = None) -> Files:
    if version("edgebed") != task.version:
        raise RunError(f"a worker has Edgebed {version('edgebed')}. Install {task.version} on every worker")
    with _one_run_at_a_time, tempfile.TemporaryDirectory(prefix="edgebed-run-") as folder:
        occasion = Occasion(time.time())
        log = simulate_run(task.run, task.workload, observer or Observer(), task.checkpoint)
        write_run(Path(folder), task.run, log, occasion)
        return {file.name: file.read_bytes() for file in Path(folder).iterdir()}
