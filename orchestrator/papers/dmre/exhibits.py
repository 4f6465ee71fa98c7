"""The paper's figures with their claims, and a table of what the radio link adds."""

from collections.abc import Mapping, Sequence

from orchestrator.papers.dmre.bounds import bounds_of
from orchestrator.papers.dmre.convergence import figure_3
from orchestrator.papers.dmre.radio import radio_table
from orchestrator.papers.dmre.savings import saving, signed
from orchestrator.papers.dmre.settings import (
    BASE,
    CACHES,
    LARGEST_CACHE,
    MOST_OBJECTS,
    OBJECTS,
    Joined,
    as_planned,
    wired_cost,
    wired_delay,
)
from orchestrator.reproduction.claims import Claim, Finding, claim_by, lead_claim, level_claim, over_points
from orchestrator.reproduction.measurements import FinishedRun, Measurements, Metric
from orchestrator.reproduction.paper import Exhibit, Panel
from orchestrator.reproduction.verdicts import LEVEL_TOLERANCE, Verdict, on_leading, on_reaching
from orchestrator.results.analysis.table import show

NAMES = {"deepdmre": "DeepDMRE", "dmre": "DMRE", "qlearning": "Q-learning", "lfu": "LFU", "lru": "LRU"}
RIVALS = list(NAMES)[1:]
WIRED = (
    "Cost and delay are those of the wired links. The radio link adds the same to every policy, so this is "
    "the reading in which the paper's leads are largest."
)


def exhibits(measured: Mapping[str, Measurements]) -> list[Exhibit]:
    base, largest, most = measured[BASE], measured[LARGEST_CACHE], measured[MOST_OBJECTS]
    caches, objects = Joined(base, measured[CACHES], largest), Joined(base, measured[OBJECTS], most)
    return [
        figure_3(base),
        Exhibit(
            "Fig. 4",
            "Cost, hit rate and delay against the cache capacity",
            _panels(caches, "Cache capacity", caches.along("cache"), "B"),
            [*_on_the_caches(caches, base, largest), *_on_the_smallest(base), *_on_the_largest(largest)],
            WIRED,
        ),
        Exhibit(
            "Fig. 5",
            "Cost, hit rate and delay against the number of contents",
            _panels(objects, "Contents, thousands", [_objects(row[0]) / 1000 for row in objects.runs("lru")]),
            [*_on_the_objects(objects, base, most), *_on_the_most_objects(most)],
            "The caches are of 100 MB. Cost and delay are those of the wired links.",
        ),
        radio_table(base),
    ]


def _objects(run: FinishedRun) -> int:
    workload = as_planned(run).playbook.workload
    assert workload and workload.vehicles
    return workload.vehicles.objects


def _panels(sweep: Measurements, x_title: str, x: Sequence[float], x_unit: str = "") -> list[Panel]:
    shown: list[tuple[str, Metric, str, str]] = [
        ("(a)", wired_cost, "Wired cost of 1,000 requests", ""),
        ("(b)", "hit_ratio", "Edge hit rate", "%"),
        ("(c)", wired_delay, "Wired delay, ms", ""),
    ]
    return [
        Panel(
            x_title,
            x,
            y_title,
            {each: sweep.values(each, metric) for each in sweep.labels},
            unit,
            x_unit,
            title,
        )
        for title, metric, y_title, unit in shown
    ]


def _trend(text: str, better: Measurements, worse: Measurements, metric: Metric) -> Claim:
    """That every method does better in one setting than in the other."""
    ends = Joined(better, worse)

    def judge(*labels: str) -> Finding:
        pairs = [ends.values(label, metric) for label in labels]
        changes = [saving(*(pair[::-1] if metric == "hit_ratio" else pair)) for pair in pairs]
        least = min(changes, key=lambda change: change.low)
        return Finding(signed(least), on_leading(least))

    return claim_by(text, better, [*NAMES, "iub"], judge, "between the sweep's ends, for the least changed")


def _on_the_order(sweep: Measurements, where: str) -> list[Claim]:
    """Eq. 3 makes the wired cost proportional to the wired delay, so one claim stands for both."""
    lower = "has a lower cost and delay than"
    return [
        lead_claim(f"IUB {lower} all others {where}", sweep, "iub", list(NAMES), wired_cost, better="lower"),
        lead_claim(f"DeepDMRE {lower} DMRE {where}", sweep, "deepdmre", "dmre", wired_cost, better="lower"),
        lead_claim(
            f"DeepDMRE {lower} Q-learning, LFU and LRU {where}",
            sweep,
            "deepdmre",
            RIVALS[1:],
            wired_cost,
            better="lower",
        ),
    ]


def _on_the_caches(caches: Measurements, base: Measurements, largest: Measurements) -> list[Claim]:
    most_hits = bounds_of(caches).hits

    def is_near_iub(label: str) -> Finding:
        informed = caches.values("iub", "hit_ratio")
        share, bound = (
            over_points(caches.values(label, "hit_ratio") / informed),
            over_points(most_hits / informed),
        )
        assert share and bound
        verdict = on_reaching(share, 1 - LEVEL_TOLERANCE, bound)
        beyond = f"; no policy passes {show(bound.mean, '%')}" * (verdict is Verdict.CANNOT_HOLD)
        return Finding(f"{show(share, '%')} of IUB's{beyond}", verdict)

    near = f"within {LEVEL_TOLERANCE:.0%}, over the sweep"
    methods = list(NAMES)[:2]
    return [
        *_on_the_order(caches, "at every capacity"),
        _trend("Every method's cost and delay fall as the capacity grows", largest, base, wired_cost),
        _trend("Every method's hit rate rises with the capacity", largest, base, "hit_ratio"),
        *(
            claim_by(f"{NAMES[each]}'s hit rate is very close to IUB's", caches, [each], is_near_iub, near)
            for each in methods
        ),
        *(
            lead_claim(
                f"{NAMES[each]} gives up local hits to serve its neighbours",
                caches,
                each,
                "qlearning",
                "local_hit_ratio",
                better="lower",
                remark="fewer than Q-learning has",
            )
            for each in methods
        ),
    ]


def _reductions(at: Measurements, where: str, what: str, claimed: Mapping[str, float]) -> list[Claim]:
    """Of the cost or the delay, whose leads on wired links are the same."""
    least = bounds_of(at).delay
    return [
        lead_claim(
            f"{where}, DeepDMRE's {what} is {percent:g}% under {NAMES[rival]}'s",
            at,
            "deepdmre",
            rival,
            wired_delay,
            better="lower",
            claimed=percent,
            best_possible=least,
        )
        for rival, percent in claimed.items()
    ]


def _on_the_smallest(base: Measurements) -> list[Claim]:
    text, least = "At 100 MB, DeepDMRE's delay is 33 ms", bounds_of(base).delay
    return [
        level_claim(text, base, "deepdmre", wired_delay, 33, better="lower", unit="ms", best_possible=least),
        *_reductions(base, "At 100 MB", "cost", {"qlearning": 47, "dmre": 26}),
    ]


def _on_the_largest(largest: Measurements) -> list[Claim]:
    def replacements(run: FinishedRun) -> float:
        return run.summary["replacements"] / (run.summary["warmup"] + sum(run.summary["requests"].values()))

    def are_rare(label: str) -> Finding:
        rate = over_points(100 * largest.values(label, replacements))
        return Finding(f"{show(rate)} in 100 requests", Verdict.INCONCLUSIVE)

    most_hits = bounds_of(largest).hits
    claims = [
        lead_claim(
            f"At 1,000 MB, DeepDMRE's hit rate is {percent}% over {NAMES[rival]}'s",
            largest,
            "deepdmre",
            rival,
            "hit_ratio",
            claimed=percent,
            best_possible=most_hits,
        )
        for rival, percent in zip(RIVALS, (5, 19, 40, 35), strict=True)
    ]
    remark = "the paper gives no number; ours counts the warm-up too"
    return [
        *claims,
        claim_by("At 1,000 MB, replacements may be rare", largest, ["deepdmre"], are_rare, remark),
    ]


def _on_the_objects(objects: Measurements, base: Measurements, most: Measurements) -> list[Claim]:
    return [
        *_on_the_order(objects, "at every number of contents"),
        _trend("Every method's cost and delay rise with the number of contents", base, most, wired_cost),
        _trend("Every method's hit rate falls with the number of contents", base, most, "hit_ratio"),
    ]


def _on_the_most_objects(most: Measurements) -> list[Claim]:
    def beat_the_heuristics(*learners: str) -> Finding:
        pairs = [(rule, learner) for rule in ("lfu", "lru") for learner in learners]
        gaps = [saving(*(most.values(label, "hit_ratio") for label in pair)) for pair in pairs]
        least = min(gaps, key=lambda gap: gap.low)
        return Finding(f"{signed(least)} in the closest pair", on_leading(least))

    where, most_hits = "With 100,000 contents", bounds_of(most).hits
    levels = {"deepdmre": 0.64, "lfu": 0.21, "lru": 0.23}
    return [
        *_reductions(most, where, "cost", {"dmre": 11, "qlearning": 16, "lru": 28, "lfu": 34}),
        *_reductions(most, where, "delay", {"dmre": 15, "qlearning": 21, "lru": 33, "lfu": 37}),
        claim_by(f"{where}, LFU and LRU have the fewest hits", most, list(NAMES)[:3], beat_the_heuristics),
        *(
            level_claim(
                f"{where}, {NAMES[each]}'s hit rate is {level:.0%}",
                most,
                each,
                "hit_ratio",
                level,
                best_possible=most_hits,
            )
            for each, level in levels.items()
        ),
    ]
