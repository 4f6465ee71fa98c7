"""The experiments of the ICE paper, in full and in the quick form."""

from typing import Any

from orchestrator.reproduction.paper import Experiment, Request

NODES, SIZES, ALPHA = "nodes.edge.count", "workload.generator.size_mb", "workload.zipf.alpha"
LENGTH = "workload.generator.requests"
INVENTORY = "ice-costs-inventory.yaml"


def experiments(request: Request) -> list[Experiment]:
    def experiment(name: str, source: str, quick_requests: int) -> Experiment:
        quick = {"workload": {source: {"requests": quick_requests}}, "seeds": [1, 2, 3]}
        return Experiment(name, INVENTORY, f"{name}.yaml", quick if request.quick else {})

    # A run counts its replacements only at its end, so Fig. 11 stops the same requests at several points.
    stops: dict[str, Any] = {"seeds": [1, 2, 3, 4], "sweep": {LENGTH: [2500, 5000, 10_000, 20_000]}}
    if request.quick:
        stops = {"seeds": [1, 2], "sweep": {LENGTH: [1000, 2000, 4000]}}
    return [
        experiment("ice", "generator", 8000),
        experiment("ice-large", "generator", 4000),
        experiment("dccc", "generator", 5000),
        Experiment("ice-exchanges", INVENTORY, "ice.yaml", stops),
        experiment("ice-zipf", "zipf", 4000),
        experiment("dccc-uniform", "zipf", 5000),
    ]
