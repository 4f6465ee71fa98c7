"""What the ICE paper plots, worked out from a run's requests, and the most that a policy could reach."""

import numpy as np

from orchestrator.reproduction.claims import over_points
from orchestrator.reproduction.measurements import FinishedRun, Measurements
from orchestrator.results.analysis.statistics import Estimate

HITS = "hit_ratio"
SAVING = "energy_reduction"  # the paper's B and E cancel, so this is eq. 15 as well as eq. 16
TYPES, TYPE_WIDTH = 10, 250_000_000  # bytes
STEPS = 20  # of a curve


def steps_of(run: FinishedRun) -> list[int]:
    """The requests so far at each step of a curve."""
    return _by_step(np.ones(len(run.hits()), int)).cumsum().tolist()


def hits_so_far(run: FinishedRun) -> np.ndarray:
    return _by_step(run.hits()).cumsum()


def saving_in_each_step(run: FinishedRun) -> np.ndarray:
    """At a single node, where a hit saves all of its object's time and energy."""
    saved, requested = _bytes_by_step(run)
    return saved / requested


def saving_so_far(run: FinishedRun) -> np.ndarray:
    saved, requested = _bytes_by_step(run)
    return saved.cumsum() / requested.cumsum()


def hits_by_type(run: FinishedRun) -> np.ndarray:
    hits, sizes = _after_warmup(run)
    types = (sizes - 1) // TYPE_WIDTH
    with np.errstate(invalid="ignore"):
        return np.bincount(types, hits, TYPES) / np.bincount(types, minlength=TYPES)


def gap_between_sizes(run: FinishedRun) -> float:
    """The hit ratio of the five larger types, less that of the five smaller."""
    hits, sizes = _after_warmup(run)
    is_large = sizes > TYPE_WIDTH * TYPES / 2
    return float(hits[is_large].mean() - hits[~is_large].mean())


def best_possible(measured: Measurements, metric: str) -> np.ndarray:
    """Of the best fixed contents, chosen with hindsight, for all caches as one. Objects may be split.

    Requests are independent, so no policy that does not see the future can expect more.
    """

    def bound(run: FinishedRun) -> float:
        requests = run.series().slice(run.summary["warmup"])
        _, firsts, counts = np.unique(requests["object"].to_numpy(), return_index=True, return_counts=True)
        sizes = requests["size"].to_numpy()[firsts].astype(float)
        worth = counts * (1 if metric == HITS else sizes)
        order = np.argsort(-worth / sizes)
        filled, gained = np.append(0, sizes[order].cumsum()), np.append(0, worth[order].cumsum())
        return float(np.interp(sum(run.details["cluster"]["capacities"]), filled, gained) / worth.sum())

    return measured.values("lru", bound)


def mean_of(measured: Measurements, label: str, metric: str) -> Estimate | None:
    return over_points(measured.values(label, metric))


def _by_step(values: np.ndarray) -> np.ndarray:
    return np.array([part.sum() for part in np.array_split(values, STEPS)])


def _bytes_by_step(run: FinishedRun) -> tuple[np.ndarray, np.ndarray]:
    sizes = run.series()["size"].to_numpy()
    return _by_step(sizes * run.hits()), _by_step(sizes)


def _after_warmup(run: FinishedRun) -> tuple[np.ndarray, np.ndarray]:
    """Whether each request hit, and its size."""
    warmup = run.summary["warmup"]
    return run.hits()[warmup:], run.series()["size"].to_numpy()[warmup:]
