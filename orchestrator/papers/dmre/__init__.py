"""DMRE and DeepDMRE: the experiments behind the paper's Fig. 3 to 5."""

from typing import Any

from orchestrator.papers.dmre.exhibits import exhibits
from orchestrator.papers.dmre.settings import BASE, CACHES, LARGEST_CACHE, MOST_OBJECTS, OBJECTS
from orchestrator.reproduction.paper import Experiment, Paper, Request

QUICK = {"workload": {"vehicles": {"requests": 10_000}}, "seeds": [1, 2]}


def experiments(request: Request) -> list[Experiment]:
    """The ends of the sweeps carry the paper's numbers, so they get the most seeds."""

    def part(name: str, playbook: str, sweep: dict[str, list[Any]], **changes: Any) -> Experiment:
        changes = {**changes, "sweep": sweep, "metrics": None} | (QUICK if request.quick else {})
        return Experiment(name, "dmre-costs-inventory.yaml", playbook, changes)

    objects, fewer = "workload.vehicles.objects", [1, 2, 3]
    return [
        part(BASE, "dmre.yaml", {"cache": ["100MB"]}),
        part(LARGEST_CACHE, "dmre.yaml", {"cache": ["1000MB"]}),
        part(MOST_OBJECTS, "dmre-objects.yaml", {objects: [100_000]}),
        part(CACHES, "dmre.yaml", {"cache": ["400MB", "700MB"]}, seeds=fewer),
        part(OBJECTS, "dmre-objects.yaml", {objects: [40_000, 70_000]}, seeds=fewer),
    ]


def setup(_: Request) -> str:
    return (
        "Five roadside units serve 50 vehicles, which request objects of 0.5 to 1.5 MB independently, by "
        "Zipf's law with the paper's exponent of 0.73. The paper does not give its plateau factor, the "
        "length of an episode, or the points between the ends of its sweeps."
    )


PAPER = Paper(
    "Distributed Deep Multi-Agent Reinforcement Learning for Cooperative Edge Caching in "
    "Internet-of-Vehicles",
    "Zhou et al., 2023",
    experiments,
    exhibits,
    setup,
)
