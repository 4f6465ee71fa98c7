"""MAAC: "Cooperative Edge Caching: A Multi-Agent Deep Learning Based Approach"."""

from collections.abc import Mapping

from orchestrator.papers.maac import ablation, bound, figures
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit, Experiment, Paper, Request

INVENTORY = "maac-no-delay-inventory.yaml"
QUICK = {"workload": {"zipf": {"requests": 9000}}, "warmup": 6000, "seeds": [1, 2]}
QUICK_CACHES = {"sweep": {"cache": ["10KiB", "20KiB", "30KiB", "40KiB", "50KiB"]}}


def experiments(request: Request) -> list[Experiment]:
    sweep, longer = (QUICK | QUICK_CACHES, QUICK) if request.quick else ({}, {})
    return [
        Experiment("sweep", INVENTORY, "maac.yaml", sweep),
        Experiment("ablation", INVENTORY, "maac-ablation.yaml", longer),
    ]


def exhibits(measured: Mapping[str, Measurements]) -> list[Exhibit]:
    sweep = measured["sweep"]
    return [
        figures.total_hits(sweep),
        figures.local_hits(sweep),
        figures.other_hits(sweep),
        figures.backhaul(sweep),
        bound.against_the_bound(sweep),
        ablation.longer_training(measured["ablation"]),
        ablation.ablation(measured["ablation"]),
    ]


def setup(request: Request) -> str:
    return (
        "As in the paper, three nodes get independent Zipf requests for 2,000 objects of 1 to 5 units. "
        "The paper averages 100 runs of 5,000 requests, and does not say how long it trains. Here each run "
        "trains from scratch, and its last third is measured. The paper's LFU is lfu-history."
    )


PAPER = Paper(
    "Cooperative Edge Caching: A Multi-Agent Deep Learning Based Approach",
    "Zhang, Feng, Quan, Tian, Sood, Lin and Zhang, 2020",
    experiments,
    exhibits,
    setup,
)
