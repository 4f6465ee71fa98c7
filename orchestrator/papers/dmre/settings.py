"""The experiments' names, and what is read from their result folders."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from orchestrator.campaign.plan import plan_runs
from orchestrator.reproduction.measurements import FinishedRun, Measurements
from orchestrator.results.analysis.paper_metrics.dmre import cost_of
from orchestrator.runs.run import Run

BASE, LARGEST_CACHE, MOST_OBJECTS = "base", "largest-cache", "most-objects"
CACHES, OBJECTS = "caches-between", "objects-between"
PEER_MS, ORIGIN_MS = 10, 80  # Table II
COST_OF_A_MS = cost_of(0, 0.001)  # on a wired link


class Joined(Measurements):
    """The points of several experiments as one sweep, on the seeds that all of them have."""

    def __init__(self, *parts: Measurements) -> None:
        super().__init__(parts[0].folder)
        self._parts = parts
        self.points = [point for part in parts for point in part.points]
        self.seeds = [seed for seed in self.seeds if all(seed in part.seeds for part in parts)]

    def runs(self, label: str) -> list[list[FinishedRun]]:
        rows = (row for part in self._parts for row in part.runs(label))
        return [[run for run in row if run.summary["seed"] in self.seeds] for row in rows]


def wired_delay_of(requests: Mapping[str, int]) -> float:
    """In ms. The radio link adds the same to every policy, so a lead is largest without it."""
    served = requests["local"] + requests["peer"] + requests["origin"]
    return (PEER_MS * requests["peer"] + ORIGIN_MS * requests["origin"]) / served


def wired_delay(run: FinishedRun) -> float:
    return wired_delay_of(run.summary["requests"])


def wired_cost(run: FinishedRun) -> float:
    return COST_OF_A_MS * wired_delay(run)


def as_planned(run: FinishedRun) -> Run:
    return _plan_of(run.folder.path, run.folder.experiment["id"])[run.summary["run"]]


@cache
def _plan_of(folder: Path, _experiment: str) -> list[Run]:
    return plan_runs(folder / "inventory.yaml", folder / "playbook.yaml")
