"""Fig. 12 to 15: DCCC against the number of nodes. The paper's numbers are taken to be for five."""

import numpy as np

from orchestrator.papers.ice.experiments import NODES
from orchestrator.papers.ice.measures import HITS, SAVING
from orchestrator.papers.ice.stated import BASELINES, hit_claims, order_finding, saving_claims
from orchestrator.reproduction.claims import Claim, Finding, claim_by, lead_claim, level_claim
from orchestrator.reproduction.measurements import FinishedRun, Measurements, Metric
from orchestrator.reproduction.paper import Exhibit, Panel, sweep_panel

SHOWN = (
    "dccc",
    "dccc-repaired",
    "dccc-trivial",
    "lru",
    "lfu",
    "ac",
    "ac-repaired",
    "lru-hash",
    "gdsf-exclusive",
)
STATED_HITS = 97.1, {"lru": 53.2, "lfu": 51.0, "ac": 26.3}


def exhibits(measured: Measurements) -> list[Exhibit]:
    five, growth = measured.at({NODES: 5}), _growth(measured)
    five.labels.remove("ac-repaired")  # so that every form meets `ac`, which is the stronger here

    def by_nodes(metric: Metric, y_title: str, y_unit: str = "%") -> list[Panel]:
        return [sweep_panel(measured, NODES, "Nodes", metric, y_title, SHOWN, y_unit=y_unit)]

    return [
        Exhibit(
            "Fig. 12",
            "Hit ratio of DCCC",
            by_nodes(HITS, "Hit ratio"),
            [
                lead_claim("DCCC has more hits than LRU, LFU and AC", five, "dccc", BASELINES, HITS),
                *hit_claims(five, "dccc", *STATED_HITS),
                _gain_of_the_ring(five),
                _rise_with_each_node(measured),
            ],
            "The claims of Fig. 12 to 15 are judged at five nodes. LRU, LFU and AC fetch from a neighbour "
            "that holds the object, and may keep a copy. With several nodes the repair weakens AC, since all "
            "its nodes then keep the same objects. So every form of DCCC is compared with AC as published.",
        ),
        Exhibit(
            "Fig. 13",
            "Time saved by DCCC",
            by_nodes(SAVING, "Time saved"),
            saving_claims(five, "dccc", "time", 92.1, {"lru": 30.5, "lfu": 28.3, "ac": 56.0}),
        ),
        Exhibit(
            "Fig. 14",
            "Energy saved by DCCC",
            by_nodes(SAVING, "Energy saved"),
            saving_claims(five, "dccc", "energy", 94.8, {"lru": 30.8, "lfu": 28.6, "ac": 57.4}),
            "By eq. 15 and 16 these are the curves of Fig. 13.",
        ),
        Exhibit(
            "Fig. 15",
            "Growth of the hit ratio",
            by_nodes(growth, "Hit ratio over that of one node", ""),
            [
                level_claim(
                    "Five nodes give DCCC 4.6 times the hits of one", five, "dccc", growth, 4.6, unit="times"
                ),
                lead_claim(
                    "DCCC's hits grow faster than LRU's, LFU's and AC's", five, "dccc", BASELINES, growth
                ),
            ],
        ),
    ]


def _growth(measured: Measurements) -> Metric:
    one = measured.at({NODES: 1})
    alone = {label: dict(zip(one.seeds, one.values(label, HITS)[0], strict=True)) for label in one.labels}

    def growth(run: FinishedRun) -> float:
        base = alone[run.summary["label"]][run.summary["seed"]]
        return float(run.summary[HITS] / base) if base else float("nan")

    return growth


def _gain_of_the_ring(five: Measurements) -> Claim:
    return lead_claim(
        "Holding no object twice raises the hit ratio",
        five,
        "lru-hash",
        "lru",
        HITS,
        remark="LRU on DCCC's ring, over LRU",
    )


def _rise_with_each_node(measured: Measurements) -> Claim:
    def judge(*labels: str) -> Finding:
        rises = np.concatenate([np.diff(measured.values(label, HITS), axis=0) for label in labels])
        return order_finding(100 * rises[[rises.mean(1).argmin()]], " points")

    text = "Every method's hit ratio rises with the number of nodes"
    return claim_by(text, measured, ["dccc", *BASELINES], judge, "the least rise from one more node")
