"""The hit rates in the largest cache, beside the most that a policy could expect."""

import numpy as np

from orchestrator.config.workload import Zipf
from orchestrator.papers.maac.shapes import CACHE, UNIT, ZIPF
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit
from orchestrator.results.analysis.statistics import estimate
from orchestrator.results.analysis.table import Cell, Column, Table
from orchestrator.workloads.generators.generate import generate

NODES = 3


def hit_ratio_bound(popularity: np.ndarray, sizes: np.ndarray, capacity: int) -> float:
    """The fractional knapsack. With independent requests, no online policy can expect more hits."""
    order = np.argsort(-popularity / sizes)
    return float(np.interp(capacity, np.r_[0, sizes[order].cumsum()], np.r_[0, popularity[order].cumsum()]))


def against_the_bound(sweep: Measurements) -> Exhibit:
    cache = max(sweep.along(CACHE))
    largest = sweep.at({CACHE: cache})
    alphas = largest.along(ZIPF)
    written = sweep.folder.experiment["playbook"]["workload"]["zipf"]

    def bound(alpha: float, seed: int) -> float:
        workload = generate(Zipf.model_validate(written | {"alpha": alpha}), NODES, seed, UNIT, None)
        assert workload.popularity is not None
        return hit_ratio_bound(workload.popularity.sum(0), workload.sizes, NODES * cache)

    hits = {label: largest.values(label, "hit_ratio") for label in largest.labels}
    hits["upper bound"] = np.array([[bound(alpha, seed) for seed in largest.seeds] for alpha in alphas])
    columns = [Column("policy", "Policy"), *(Column(f"zipf_{a}", f"Zipf {a}", "%") for a in alphas)]
    rows: list[list[Cell]] = [[label, *(estimate(row) for row in hits[label].tolist())] for label in hits]
    note = (
        "The bound fills the three caches, as one, with the objects that have the most requests for their "
        "size. The intervals are wide because each seed draws other sizes; the claims pair the seeds."
    )
    title = f"Total hit rate with caches of {cache // UNIT} units"
    return Exhibit("Check 1", title, Table("bound", title, columns, rows), note=note)
