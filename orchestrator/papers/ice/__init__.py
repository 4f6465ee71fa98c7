"""ICE and DCCC. docs/papers/ice.md describes the methods and the workload."""

from collections.abc import Mapping

from orchestrator.papers.ice import many_nodes, one_node, other_workloads
from orchestrator.papers.ice.experiments import experiments
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit, Paper, Request


def exhibits(measured: Mapping[str, Measurements]) -> list[Exhibit]:
    return [
        *one_node.exhibits(measured["ice"], measured["ice-large"], measured["ice-exchanges"]),
        *many_nodes.exhibits(measured["dccc"]),
        other_workloads.at_one_node(measured["ice-zipf"]),
        other_workloads.at_five_nodes(measured["dccc"], measured["dccc-uniform"]),
    ]


def setup(request: Request) -> str:
    return (
        "The paper says only that requests are random. Here they are independent, for 260 objects of 1 to "
        "2,500 MB in ten types, a workload that is fitted to the paper's results for LRU. Each cache holds "
        "32,000 MB. Curves show the whole run, and claims are judged on its second half, except that "
        "replacements count from the start. A bound is on policies that do not see the future."
    )


PAPER = Paper(
    "Towards Intelligent Adaptive Edge Caching Using Deep Reinforcement Learning",
    "Wang, Deng, Mao, Chen, Liu, Di and Li, 2024",
    experiments,
    exhibits,
    setup,
)
