"""The main claims where an object's size says nothing of its popularity. The paper has no such tables."""

from collections.abc import Mapping, Sequence

from orchestrator.papers.ice.experiments import ALPHA, NODES
from orchestrator.papers.ice.many_nodes import SHOWN, STATED_HITS
from orchestrator.papers.ice.measures import HITS, SAVING, mean_of
from orchestrator.papers.ice.stated import hit_claims, saving_claims
from orchestrator.reproduction.claims import Claim, lead_claim
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit
from orchestrator.results.analysis.table import Column, Table


def at_one_node(measured: Measurements) -> Exhibit:
    workloads = {"Uniform": measured.at({ALPHA: 0}), "Zipf 0.8": measured.at({ALPHA: 0.8})}
    claims = [
        lead_claim(f"{name}: ICE has more hits than LRU and LFU", each, "ice", ["lru", "lfu"], HITS)
        for name, each in workloads.items()
    ]
    return Exhibit(
        "Beyond Fig. 7",
        "ICE on other workloads",
        _table(measured.labels, workloads),
        [*claims, *_for_uniform(saving_claims(workloads["Uniform"], "ice", "time", 35.1, {}))],
        "There are 140 objects, with sizes drawn from 1 to 2,500 MB. Here `ice-repaired` values hits and "
        "not bytes. `ice-trivial` adds an object only if its popularity is at least 70 times its scaled "
        "size, and `ice-same-object` has `credit: same-object`.",
    )


def at_five_nodes(fitted: Measurements, uniform: Measurements) -> Exhibit:
    own, others = STATED_HITS
    return Exhibit(
        "Beyond Fig. 12",
        "DCCC at five nodes, on two workloads",
        _table(
            [label for label in SHOWN if label in uniform.labels],
            {"Fitted": fitted.at({NODES: 5}), "Uniform": uniform},
        ),
        _for_uniform(hit_claims(uniform, "dccc", own, {"lru": others["lru"]})),
    )


def _table(labels: Sequence[str], workloads: Mapping[str, Measurements]) -> Table:
    table = Table("workloads", "", [Column("policy", "Policy")])
    titles = {HITS: "hit ratio", SAVING: "time saved"}
    table.columns += [
        Column(f"{name} {key}", f"{name}: {titles[key]}", "%") for name in workloads for key in titles
    ]
    for label in labels:
        table.rows.append(
            [label, *(mean_of(each, label, key) for each in workloads.values() for key in titles)]
        )
    return table


def _for_uniform(claims: list[Claim]) -> list[Claim]:
    return [Claim(f"Uniform: {claim.text}", claim.findings) for claim in claims]
