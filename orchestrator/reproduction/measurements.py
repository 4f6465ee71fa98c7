"""An experiment's results, as arrays with a row for each point of its sweep and a column for each seed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.results.folder import ResultFolder


@dataclass(frozen=True)
class FinishedRun:
    folder: ResultFolder
    summary: dict[str, Any]  # its entry of summary.json

    @property
    def details(self) -> dict[str, Any]:
        """Its run.json."""
        return self.folder.finished[self.summary["run"]]

    def series(self, name: str = "requests") -> pa.Table:
        return self.folder.series(self.summary["run"], name)

    def hits(self) -> np.ndarray:
        """Whether a cache served each request, those of the warm-up too."""
        outcomes = self.series()["outcome"].cast(pa.string())
        return pc.is_in(outcomes, pa.array(["local", "peer"])).to_numpy(zero_copy_only=False)


Metric = str | Callable[[FinishedRun], float]  # a key of summary.json, or a function


def window_means(values: np.ndarray, windows: int) -> np.ndarray:
    return np.array([part.mean() for part in np.array_split(values, windows)])


class Measurements:
    """Sweep points are in the playbook's order, with values in base units: a cache is in bytes."""

    def __init__(self, folder: ResultFolder, held: Mapping[str, Any] | None = None) -> None:
        self.folder = folder
        self._held = dict(held or {})
        self._runs = [run for run in folder.runs if self._is_at(run, self._held)]
        if not self._runs:
            raise LookupError(f"{folder.path} has no run at {self._held}")
        self.labels = list(dict.fromkeys(run["label"] for run in self._runs))
        self.seeds = list(dict.fromkeys(run["seed"] for run in self._runs))
        swept = folder.experiment["sweep"]
        points = [{key: run["params"][key] for key in swept if key in run["params"]} for run in self._runs]
        keys = max(map(len, points))
        self.points = list({repr(point): point for point in points if len(point) == keys}.values())

    def at(self, held: Mapping[str, Any]) -> "Measurements":
        """Only the runs with these values of swept keys."""
        if unswept := held.keys() - self.folder.experiment["sweep"].keys():
            raise LookupError(f"{self.folder.path} does not sweep {unswept}")
        return Measurements(self.folder, {**self._held, **held})

    def along(self, key: str) -> list[Any]:
        """A swept key's value at each point."""
        return [point[key] for point in self.points]

    def runs(self, label: str) -> list[list[FinishedRun]]:
        """By point and seed. A policy that lacks a swept option has the same run at each of its values."""
        if label not in self.labels:
            raise LookupError(f"{self.folder.path} has no policy labelled {label}")
        own = [run for run in self._runs if run["label"] == label]
        at_points = ({run["seed"]: run for run in own if self._is_at(run, point)} for point in self.points)
        return [[FinishedRun(self.folder, by_seed[seed]) for seed in self.seeds] for by_seed in at_points]

    def values(self, label: str, metric: Metric) -> np.ndarray:
        read = metric if callable(metric) else lambda run: run.summary[metric]
        return np.array([[read(run) for run in row] for row in self.runs(label)], float)

    def curves(self, label: str, curve: Callable[[FinishedRun], np.ndarray]) -> np.ndarray:
        """At a single point: a row for each step of the curve, and a column for each seed."""
        (runs,) = self.runs(label)
        return np.array([curve(run) for run in runs], float).T

    @staticmethod
    def _is_at(run: dict[str, Any], point: Mapping[str, Any]) -> bool:
        return all(run["params"].get(key, value) == value for key, value in point.items())
