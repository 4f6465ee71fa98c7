"""Builds each run's requests once for all the runs that share them."""

import numpy as np

from orchestrator.config.playbook import Pace
from orchestrator.errors import InputError
from orchestrator.runs.run import Run
from orchestrator.workloads.build import build_workload
from orchestrator.workloads.notices import warn_once
from orchestrator.workloads.workload import Workload


class LastWorkload:
    """Runs that share requests come one after another, so one workload in memory is enough."""

    def __init__(self) -> None:
        self._made_for: object = None
        self._workload: Workload | None = None

    def of(self, run: Run) -> Workload:
        spec = run.playbook.workload
        assert spec is not None
        if self._workload is None or self._made_for != (spec, run.inventory, run.seed):
            self._workload = None  # free it before the next is built
            self._workload = build_workload(spec, run.inventory, run.seed)
            self._made_for = (spec, run.inventory, run.seed)
        total = self._workload.request_count
        if run.playbook.warmup_requests(total) >= total:
            raise InputError(
                f"`warmup: {run.playbook.warmup}` leaves none of the {total:,} requests. Shorten it"
            )
        if spec.video and (warning := _of_the_pace(run.playbook.pace)):
            warn_once(warning)
        return self._workload


def try_generators(runs: list[Run]) -> None:
    """Runs a user's generator at each point of the sweep, under one seed, and warns if it does not repeat."""
    settings = {id(run.playbook): run for run in reversed(runs)}
    for run in reversed(settings.values()):
        if run.playbook.workload and (generator := run.playbook.workload.generator):
            first, again = (_columns(LastWorkload().of(run)) for _ in range(2))
            if not all(map(np.array_equal, first, again)):
                warn_once(
                    f"{generator.origin}: it gave different requests for the same seed, so its runs cannot "
                    "be repeated. Draw random numbers only from the `random` that it is given"
                )


def _columns(workload: Workload) -> list[np.ndarray]:
    return [workload.times, workload.objects, workload.homes, workload.sizes]


def _of_the_pace(pace: Pace) -> str | None:
    if not pace.speed:
        return (
            "video players do not run at this pace. To measure start-up delay and "
            "stalls, use `pace: {speed: 1}`"
        )
    if pace.speed != 1:
        return (
            f"at this speed, viewers use {pace.speed:g} times the bitrate while the links keep their rates, "
            "so start-up delays and stalls differ from those at `pace: {speed: 1}`"
        )
    return None
