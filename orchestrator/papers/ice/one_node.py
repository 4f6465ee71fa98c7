"""Fig. 5 to 11 and Table III: ICE at a single node."""

from collections.abc import Callable, Sequence

import numpy as np

from orchestrator.papers.ice import measures
from orchestrator.papers.ice.experiments import LENGTH, SIZES
from orchestrator.papers.ice.measures import HITS, mean_of
from orchestrator.papers.ice.stated import BASELINES, hit_claims, order_finding, saving_claims
from orchestrator.reproduction.claims import Claim, Finding, claim_by, lead_claim, leads
from orchestrator.reproduction.measurements import FinishedRun, Measurements
from orchestrator.reproduction.paper import Exhibit, Panel, sweep_panel
from orchestrator.results.analysis.table import Column, Table

ICE = ("ice", "ice-repaired", "ice-trivial")
SHOWN = (*ICE, "lru", "lfu", "ac", "ac-repaired", "lfu-history")
WITH_DQN = (*ICE, "dqn", "dqn-repaired")
EFFICIENCY = "hit_efficiency"
STATED_EFFICIENCY = {"ice": 0.196, "lru": 0.067, "lfu": 0.076, "ac": 0.051}


def exhibits(main: Measurements, large: Measurements, stops: Measurements) -> list[Exhibit]:
    varied, fixed = (large.at({SIZES: sizes}) for sizes in large.along(SIZES))
    return [
        Exhibit(
            "Fig. 5",
            "Hits of ICE and DQN, for objects of 2,000 to 2,500 MB",
            [_hit_counts(varied, WITH_DQN)],
            [lead_claim("ICE has more hits than DQN", varied, "ice", "dqn", HITS)],
        ),
        Exhibit(
            "Fig. 6",
            "Hit count",
            [_hit_counts(main, SHOWN)],
            [
                lead_claim(f"ICE has more hits than {rival.upper()}", main, "ice", rival, HITS)
                for rival in BASELINES
            ],
        ),
        _by_type(main),
        _efficiency(main),
        Exhibit(
            "Fig. 8",
            "Time saved",
            [_curves(main, SHOWN, measures.saving_in_each_step, "Time saved since the last point", "%")],
            saving_claims(main, "ice", "time", 35.1, {"lru": 11.6, "lfu": 12.0, "ac": 22.1}),
        ),
        _fixed_size(varied, fixed),
        Exhibit(
            "Fig. 10",
            "Energy saved",
            [_curves(main, SHOWN, measures.saving_so_far, "Energy saved so far", "%")],
            saving_claims(main, "ice", "energy", None, {"lru": 11.8, "lfu": 12.2, "ac": 22.7}),
            "By eq. 15 and 16 time and energy are saved in the same share, so this accumulates Fig. 8.",
        ),
        _exchanges(main, stops),
    ]


def _curves(
    measured: Measurements,
    labels: Sequence[str],
    curve: Callable[[FinishedRun], np.ndarray],
    y_title: str,
    y_unit: str = "",
    title: str = "",
) -> Panel:
    lines = {label: measured.curves(label, curve) for label in labels}
    steps = measures.steps_of(measured.runs("ice")[0][0])
    return Panel("Requests", steps, y_title, lines, y_unit, title=title)


def _hit_counts(measured: Measurements, labels: Sequence[str], title: str = "") -> Panel:
    return _curves(measured, labels, measures.hits_so_far, "Hits so far", title=title)


def _by_type(main: Measurements) -> Exhibit:
    lines = {label: main.curves(label, measures.hits_by_type) for label in SHOWN}
    largest = [kind * measures.TYPE_WIDTH // 10**6 for kind in range(1, measures.TYPES + 1)]
    on_larger = lead_claim(
        "ICE's lead is greater for larger content",
        main,
        "ice",
        "lru",
        measures.gap_between_sizes,
        base="points",
        remark="its lead over LRU in the five larger types, less that in the five smaller",
    )
    return Exhibit(
        "Fig. 7",
        "Hit ratio of each type of content",
        [Panel("Largest size of the type, MB", largest, "Hit ratio", lines, "%")],
        [*hit_claims(main, "ice", 21.8, {"lru": 18.5, "lfu": 18.1, "ac": 9.8}), on_larger],
        "Our AC has ICE's popularity and eviction, and hits far more often than the paper's. So the margins "
        "over AC, here and below, say more of that baseline than of ICE.",
    )


def _efficiency(main: Measurements) -> Exhibit:
    columns = [
        Column("policy", "Policy"),
        Column("stated", "Hit efficiency in the paper", "%"),
        Column(EFFICIENCY, "Hit efficiency", "%"),
        Column(HITS, "Hit ratio", "%"),
        Column(measures.SAVING, "Time saved", "%"),
    ]
    table = Table("efficiency", "", columns)
    for label in (*SHOWN, "gdsf", "ice-by-size"):
        ours = [mean_of(main, label, column.key) for column in columns[2:]]
        table.rows.append([label, STATED_EFFICIENCY.get(label), *ours])

    def lead_over(rival: str, policy: str = "ice", subject: str = "ICE") -> Claim:
        lead = 100 * (STATED_EFFICIENCY["ice"] - STATED_EFFICIENCY[rival])
        text = f"The hit efficiency of {subject} is {lead:.1f} points above {rival.upper()}'s"
        return lead_claim(text, main, policy, rival, EFFICIENCY, claimed=lead, base="points")

    return Exhibit(
        "Table III",
        "The share of hits that go to the five largest objects",
        table,
        [
            lead_claim(
                "ICE has the highest hit efficiency", main, "ice", BASELINES, EFFICIENCY, base="points"
            ),
            *map(lead_over, BASELINES),
            lead_over("lru", "ice-by-size", "`ice-by-size`"),
        ],
        "The paper does not say how much size counts against popularity. In `ice-by-size` it counts ten "
        "times as much as in `ice`.",
    )


def _fixed_size(varied: Measurements, fixed: Measurements) -> Exhibit:
    def gain_from_one_size(label: str) -> Finding:
        return order_finding(leads(fixed.values(label, HITS), varied.values(label, HITS)), "%")

    remark = "the cache holds 12 objects of the fixed size, and 14 of 2,250 MB"
    better_when_fixed = [
        claim_by(
            f"{name.upper()} has more hits with the fixed size", fixed, [name], gain_from_one_size, remark
        )
        for name in ("ice", "dqn")
    ]
    return Exhibit(
        "Fig. 9",
        "Hits with random sizes and with a fixed size",
        [_hit_counts(varied, WITH_DQN, "2,000 to 2,500 MB"), _hit_counts(fixed, WITH_DQN, "2,500 MB")],
        [
            lead_claim("With the fixed size, ICE has more hits than DQN", fixed, "ice", "dqn", HITS),
            *better_when_fixed,
        ],
    )


def _exchanges(main: Measurements, stops: Measurements) -> Exhibit:
    def exchanges(run: FinishedRun) -> float:
        is_ac = run.summary["label"] in ("ac", "ac-repaired")
        return float((~run.hits()).sum() if is_ac else run.summary["replacements"])

    claims = []
    for rival, share in {"lru": 82.5, "lfu": 81.8, "ac": 78.1}.items():
        text = f"ICE makes {100 - share:.1f}% fewer replacements than {rival.upper()}"
        claims.append(lead_claim(text, main, "ice", rival, exchanges, better="lower", claimed=100 - share))
    return Exhibit(
        "Fig. 11",
        "Replacements",
        [sweep_panel(stops, LENGTH, "Requests", exchanges, "Replacements so far", SHOWN)],
        claims,
        "The paper's AC replaces on every miss, so AC is charged a replacement for each miss, although ours "
        "may refuse the object. The curves have fewer seeds than the claims.",
    )
