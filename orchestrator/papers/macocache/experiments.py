"""What is run."""

from typing import Any

from orchestrator.reproduction.paper import Experiment, Request

INVENTORY = "macocache-half-inventory.yaml"
CACHE, NEIGHBOURS = "cache", "topology.nearest"
PAPER_REQUESTS = 17_000_000
ONE_PER_CENT = 1024  # of the catalogue, in bytes


def experiments(request: Request) -> list[Experiment]:
    def experiment(name: str, playbook: str, quick_sweep: dict[str, Any]) -> Experiment:
        changes = {}
        if request.quick:  # a run's time follows its number of periods more than its requests
            changes = {
                "workload": {"daily": {"requests": 15_000}},
                "seeds": [1, 2],
                "sweep": {**quick_sweep, "policy.period": [6 * 3600]},
            }
        return Experiment(name, INVENTORY, playbook, changes)

    return [
        experiment("cache", "macocache.yaml", {CACHE: ["2KiB", "4KiB", "7KiB"]}),
        experiment("neighbours", "macocache-neighbours.yaml", {NEIGHBOURS: [2, 4, 10, 12]}),
        experiment("taste", "macocache-taste.yaml", {}),
        experiment("repairs", "macocache-tuning.yaml", {}),
        experiment("dense", "macocache-dense.yaml", {}),
    ]


def setup(request: Request) -> str:
    size = "15,000 requests and a placement every six hours" if request.quick else "100,000 requests"
    return (
        "The paper's trace is private. This one is generated, and far smaller: 100 objects over 14 days, "
        f"with {size}. There are 15 nodes where the paper has 30, and 16 hidden units where it has 2,048."
    )
