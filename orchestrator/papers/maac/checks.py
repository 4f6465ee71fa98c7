"""What the paper does not show: a bound, an ablation, and learning curves."""

import numpy as np

from orchestrator.config.workload import Zipf
from orchestrator.papers.maac.shapes import CACHE, UNIT, ZIPF, in_points, signed
from orchestrator.reproduction.claims import Better, lead_claim, leads, over_points
from orchestrator.reproduction.measurements import Measurements, window_means
from orchestrator.reproduction.paper import Exhibit, Panel
from orchestrator.results.analysis.statistics import estimate
from orchestrator.results.analysis.table import Cell, Column, Table
from orchestrator.workloads.generators.generate import generate

NODES = 3
WINDOWS = 12  # of a learning curve
VARIANTS = {
    "no-critic": "No critic",
    "own-action": "The critic sees only its node's action (Algorithm 1)",
    "literal-td-error": "The TD error is against the action taken (eq. 14)",
    "all-slots": "A slot in the state for each unit of the cache",
    "local-reward": "No reward for neighbour hits",
    "untrained": "No training: random keys",
    "no-critic-repaired": "Repaired, with no critic",
    "local-reward-repaired": "Repaired, with no reward for neighbour hits",
}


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


def ablation(measured: Measurements) -> Exhibit:
    def gain(label: str, metric: str, better: Better) -> str:
        judged = "maac-repaired" if label.endswith("-repaired") else "maac"
        lead = over_points(leads(measured.values(label, metric), measured.values(judged, metric), better))
        return signed(lead) + "%" if lead else "not defined"

    columns = [Column("variant", "Variant"), Column("hits", "Hits gained"), Column("saved", "Backhaul saved")]
    rows: list[list[Cell]] = [
        [VARIANTS[label], gain(label, "hit_ratio", "higher"), gain(label, "backhaul_ratio", "lower")]
        for label in VARIANTS
    ]
    claims = [
        lead_claim("The critic's feedback adds hits", measured, "maac", "no-critic", "hit_ratio"),
        lead_claim(
            "The reward for neighbour hits promotes cooperation",
            measured,
            "maac",
            "local-reward",
            "peer_hit_ratio",
            base="points",
            remark="as neighbour hit rate",
        ),
        lead_claim("That reward raises the total hit rate", measured, "maac", "local-reward", "hit_ratio"),
    ]
    note = (
        "Each variant is compared with the form that it changes, as a mean over the Zipf parameters, with "
        f"caches of {measured.along(CACHE)[0] // UNIT} units. The claims are from the paper's abstract."
    )
    return Exhibit("Check 2", "Ablation", Table("ablation", "Ablation", columns, rows), claims, note)


def learning_curves(sweep: Measurements) -> Exhibit:
    def course(label: str) -> np.ndarray:
        """By window and seed."""
        by_point = [[window_means(run.hits(), WINDOWS) for run in runs] for runs in sweep.runs(label)]
        return np.mean(by_point, axis=0).T

    lru = course("lru")
    lines = {label: course(label) - lru for label in sweep.labels if label != "lru"}
    requests = len(sweep.runs("lru")[0][0].hits())
    ends = [requests * (window + 1) // WINDOWS for window in range(WINDOWS)]
    thirds = {label: np.split(lines[label], 3) for label in lines if label.startswith("maac")}
    changes = (
        f"{signed(in_points(last.mean(0) - middle.mean(0)))} for {label}"
        for label, (_, middle, last) in thirds.items()
    )
    note = (
        "These are means over the sweep. From the second third of a run to the last, the lead changes by "
        f"these percentage points: {', '.join(changes)}."
    )
    panel = Panel("Requests", ends, "Hit rate less LRU's", lines, "%")
    return Exhibit("Check 3", "Learning curves", [panel], note=note)
