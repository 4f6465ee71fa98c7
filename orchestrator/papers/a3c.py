"""A3C (Zhu et al., 2018): the three parts of Fig. 5, and whether more training changes them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.reproduction import verdicts
from orchestrator.reproduction.claims import (
    Claim,
    Finding,
    claim_by,
    lead_claim,
    over_points,
    untested_claim,
    with_data_share,
)
from orchestrator.reproduction.measurements import FinishedRun, Measurements
from orchestrator.reproduction.paper import Exhibit, Experiment, Panel, Paper, Request
from orchestrator.results.analysis.table import Cell, Column, Table, show

SIZES = (10, 25, 50)  # C, in films of 1 KiB. The paper's text gives only the last
FORMS = ("a3c", "a3c-repaired", "a3c-trivial")
BASELINES = ("lfu", "lru", "fifo")
PAPER_REQUESTS = 20_000_000
TIMEFRAMES = 20
ALMOST_ALL = 0.8  # of the timeframes
QUICK_REQUESTS = 15_000
# About the skew of ml-latest-small's ratings, with favourites that change as new films appear.
STAND_IN = {"objects": 9700, "alpha": 1.4, "plateau": 150, "drift": 50_000, "requests": 100_000}


def experiments(request: Request) -> list[Experiment]:
    workload: dict[str, Any] = (
        {"trace": str(request.trace)} if request.trace else {"trace": None, "zipf": STAND_IN}
    )
    shared: dict[str, Any] = {"workload": workload}
    training = shared
    if request.quick:
        shared = {"workload": workload | {"limit": QUICK_REQUESTS}, "seeds": [1, 2]}
        training = shared | {"sweep": {"policy.pretrain": [0, 3]}}
    # An experiment for each size, since the networks have an input for each of the C slots.
    sweeps = {size: {"sweep": {"cache": [f"{size}KiB"], "policy.slots": [size]}} for size in reversed(SIZES)}
    return [
        *(Experiment(f"c{n}", "a3c-inventory.yaml", "a3c.yaml", shared | sweeps[n]) for n in sweeps),
        Experiment("training", "a3c-inventory.yaml", "a3c-training.yaml", training),
    ]


def setup(request: Request) -> str:
    source = (
        f"Each MovieLens rating of {request.trace.name} is a request"
        if request.trace
        else "These are generated requests, which only stand in for MovieLens: to replay real ratings, "
        "download a ratings.csv from https://grouplens.org/datasets/movielens/ and give it to --trace"
    )
    length = f" The quick form takes the first {QUICK_REQUESTS:,}." if request.quick else ""
    return (
        f"{source}.{length} The paper has 20 million ratings, 200 times as many as ml-latest-small. "
        "One node learns online, and mean hit ratios leave out the first 40% of the requests."
    )


class AcrossSizes(Measurements):
    """The experiments of one size each, as the points of one sweep."""

    def __init__(self, parts: Sequence[Measurements]) -> None:
        super().__init__(parts[0].folder)
        self._parts = parts
        self.points = [point for part in parts for point in part.points]

    def runs(self, label: str) -> list[list[FinishedRun]]:
        return [row for part in self._parts for row in part.runs(label)]


def exhibits(measured: Mapping[str, Measurements]) -> list[Exhibit]:
    largest = measured[f"c{SIZES[-1]}"]
    requests = _slice_ends(largest)[-1]
    share = requests / PAPER_REQUESTS
    figures = [
        _by_capacity(AcrossSizes([measured[f"c{size}"] for size in SIZES])),
        _over_time(largest),
        _accumulated(largest),
    ]
    return [
        *(replace(each, claims=[with_data_share(c, share) for c in each.claims]) for each in figures),
        _more_training(measured["training"], requests),
    ]


def _by_capacity(measured: Measurements) -> Exhibit:
    lines = {label: measured.values(label, "hit_ratio") for label in (*FORMS, *BASELINES, "lfu-history")}

    def beats(text: str, rivals: Sequence[str], remark: str = "") -> Claim:
        return lead_claim(text, measured, "a3c", rivals, "hit_ratio", remark=remark)

    return Exhibit(
        "Fig. 5, left",
        "Hit ratio against cache capacity",
        [Panel("Cache capacity C, in films", SIZES, "Hit ratio", lines, "%")],
        [
            beats("A higher hit ratio than LRU and FIFO at every capacity", ["lru", "fifo"]),
            beats("A higher hit ratio than LFU at every capacity", ["lfu"]),
            beats(
                "The same, if LFU keeps the counts of evicted films",
                ["lfu-history"],
                "the paper does not say which LFU it uses",
            ),
        ],
        "The paper's text names only C = 50, so the other capacities are ours. A margin is the mean over "
        "the three.",
    )


def _over_time(measured: Measurements) -> Exhibit:
    ends = _slice_ends(measured)
    frames = np.array_split(np.arange(len(ends)), min(TIMEFRAMES, len(ends)))
    edges = np.array([0, *(ends[frame[-1]] for frame in frames)])
    ratios = {
        label: np.add.reduceat(_hits(measured, label), [frame[0] for frame in frames])
        / np.diff(edges)[:, None]
        for label in (*FORMS, *BASELINES)
    }
    is_late = edges[1:] > measured.runs("a3c")[0][0].summary["warmup"] + np.diff(edges) / 2
    late = {label: values[is_late] for label, values in ratios.items()}

    def judge(own: str, *rivals: str) -> Finding:
        is_ahead = late[own] > np.max([late[rival] for rival in rivals], 0)
        share = over_points(is_ahead.astype(float))
        assert share is not None
        return Finding(f"ahead in {show(share, '%')} of them", verdicts.on_reaching(share, ALMOST_ALL))

    return Exhibit(
        "Fig. 5, middle",
        "Hit ratio over time, at C = 50",
        [
            Panel("Requests", edges[1:].tolist(), "Hit ratio", ratios, "%", title="The whole run"),
            Panel("Requests", edges[1:][is_late].tolist(), "Hit ratio", late, "%", title="After the warm-up"),
        ],
        [
            claim_by(
                "It is ahead of LFU, LRU and FIFO in almost all timeframes",
                measured,
                ["a3c", *BASELINES],
                judge,
                f"taken as {ALMOST_ALL:.0%} of the {is_late.sum()} after the warm-up",
            )
        ],
    )


def _accumulated(measured: Measurements) -> Exhibit:
    """Films are of one size, so offloaded traffic is a count of hits."""
    ends = _slice_ends(measured).tolist()
    totals = {label: _hits(measured, label).cumsum(0) for label in (*FORMS, *BASELINES)}
    panels = []
    for rival in BASELINES:
        theirs = np.where(totals[rival] > 0, totals[rival], np.nan)
        lines = {label: totals[label] / theirs - 1 for label in FORMS}
        panels.append(Panel("Requests", ends, "Improvement", lines, "%", title=f"Over {rival.upper()}"))
    early = max(len(ends) // TIMEFRAMES, 1)

    def behind_at_first(own: str, *rivals: str) -> Finding:
        best = max((totals[rival][early - 1] for rival in rivals), key=np.mean)
        deficit = over_points(100 * (best - totals[own][early - 1])[None] / max(best.mean(), 1))
        assert deficit is not None
        spread = "" if deficit.half_width is None else f" ± {deficit.half_width:.1f}"
        return Finding(f"{-deficit.mean:+.1f}{spread}%", verdicts.on_leading(deficit))

    return Exhibit(
        "Fig. 5, right",
        "Improvement in accumulated offloaded traffic, at C = 50",
        panels,
        [
            claim_by(
                "The improvement is negative at first",
                measured,
                ["a3c", *BASELINES],
                behind_at_first,
                f"over the best baseline, after {ends[early - 1]:,} requests",
            ),
            lead_claim("It ends positive over LRU and FIFO", measured, "a3c", ["lru", "fifo"], _all_hits),
            lead_claim("It ends positive over LFU", measured, "a3c", "lfu", _all_hits),
        ],
        "Traffic is accumulated from the first request, so it includes the warm-up, on which the options "
        "were tuned.",
    )


def _more_training(measured: Measurements, requests: int) -> Exhibit:
    passes = measured.along("policy.pretrain")
    most = measured.at({"policy.pretrain": passes[-1]})
    summary = most.runs("a3c")[0][0].summary
    length = summary["warmup"] + sum(summary["requests"].values())
    rows: list[list[Cell]] = [
        [f"a3c, {count} extra passes", f"{length + count * summary['warmup']:,}", over_points(values[None])]
        for count, values in zip(passes, measured.values("a3c", "hit_ratio"), strict=True)
    ]
    rows += [
        [label, None, over_points(most.values(label, "hit_ratio"))] for label in most.labels if label != "a3c"
    ]
    columns = [Column("policy", "Policy"), Column("trained", "Requests learned from")]
    trained = lead_claim(
        "With enough training it beats all three baselines",
        most,
        "a3c",
        BASELINES,
        "hit_ratio",
        remark=f"after {passes[-1]} extra passes",
    )
    at_full_scale = untested_claim(
        "The same, on 20 million ratings",
        f"this run has {requests:,} requests, and passes over the same ones do not replace new ones",
    )
    return Exhibit(
        "Beyond Fig. 5",
        "More training, and controls, at C = 50",
        Table("training", "", [*columns, Column("hit_ratio", "Hit ratio", "%")], rows),
        [trained, at_full_scale] if requests < verdicts.ENOUGH_DATA * PAPER_REQUESTS else [trained],
        "The paper has no such table. Here the published form has an actor rate of 0.001, which suits a "
        "long run, and first makes extra passes over the warm-up. The control slot-1 always "
        "replaces the first, least requested slot.",
    )


def _slice_ends(measured: Measurements) -> np.ndarray:
    return np.array([part["request"] for part in measured.runs("a3c")[0][0].details["timeline"]])


def _hits(measured: Measurements, label: str) -> np.ndarray:
    """By slice of the run and seed. The timeline spares reading 20 million requests of each run."""
    return measured.curves(label, lambda run: np.array([part["local"] for part in run.details["timeline"]]))


def _all_hits(run: FinishedRun) -> float:
    return sum(part["local"] for part in run.details["timeline"])


PAPER = Paper(
    "Deep Reinforcement Learning for Mobile Edge Caching: Review, New Features, and Open Issues",
    "Zhu, Cao, Wang, Jiang and Jin, 2018",
    experiments,
    exhibits,
    setup,
    takes_trace=True,
)
