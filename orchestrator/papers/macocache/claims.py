"""The claims of section V-B. Its percentages pass 100, so they are shares of MacoCache's own value."""

from collections.abc import Sequence

import numpy as np

from orchestrator.papers.macocache.experiments import CACHE, PAPER_REQUESTS
from orchestrator.reproduction import verdicts
from orchestrator.reproduction.claims import (
    Better,
    Claim,
    Finding,
    claim_by,
    lead_claim,
    leads,
    level_claim,
    over_points,
    with_data_share,
)
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.verdicts import Verdict
from orchestrator.results.analysis.table import show

LATENCY, COST, HITS, NEIGHBOUR_HITS = "transmission_latency_ms", "traffic_cost", "hit_ratio", "peer_hit_ratio"
WORDS = {LATENCY: "latency", COST: "traffic cost", HITS: "hit ratio", NEIGHBOUR_HITS: "neighbour hit ratio"}
METHOD, LEARNERS, HEURISTICS = "macocache", ("drl", "jal"), ("lru", "lfu-history")
BASELINES = (*LEARNERS, *HEURISTICS)
# In per cent, at a cache of 2%. The paper does not say how often its LRU and LFU replace, so both ways count.
MARGINS = {
    "LFU": ("lfu-history", {LATENCY: 73, COST: 103}),
    "hourly LFU": ("lfu-hourly", {LATENCY: 73, COST: 103}),
    "LRU": ("lru", {LATENCY: 50, COST: 98}),
    "hourly LRU": ("lru-hourly", {LATENCY: 50, COST: 98}),
    "DRL": ("drl", {LATENCY: 21, COST: 59}),
    "JAL": ("jal", {LATENCY: 14, COST: 26}),
}
FIRST_TO_LAST_GAIN = 5


def on_cache_size(measured: Measurements) -> list[Claim]:
    smallest = measured.at({CACHE: measured.along(CACHE)[0]})
    found = [
        *_best_everywhere(measured, "at every cache size"),
        *(
            _lead(f"On average, {n}% less {WORDS[m]} than the best other learner", measured, LEARNERS, m, n)
            for m, n in ((LATENCY, 21), (COST, 26))
        ),
        *(
            _lead(f"At 2%, {claimed[m]}% less {WORDS[m]} than {name}", smallest, rival, m, claimed[m])
            for m in (LATENCY, COST)
            for name, (rival, claimed) in MARGINS.items()
        ),
        *(
            lead_claim(
                f"At 2%, {name.upper()} has less latency than LRU and LFU",
                *(smallest, name, HEURISTICS, LATENCY),
                better="lower",
                base="own",
            )
            for name in LEARNERS
        ),
        *(_falls(f"Every policy's {WORDS[m]}", measured, [METHOD, *BASELINES], m) for m in (LATENCY, COST)),
        *_more_hits(measured, drl=13, jal=7),
        _lead("A higher hit ratio than LRU and LFU", measured, HEURISTICS, HITS),
        lead_claim(
            "DRL has the lowest neighbour hit ratio",
            *(measured, "drl", [METHOD, "jal", *HEURISTICS], NEIGHBOUR_HITS),
            better="lower",
            base="points",
        ),
        level_claim(
            "DRL's neighbour hit ratio is under 10%", measured, "drl", NEIGHBOUR_HITS, 0.1, better="lower"
        ),
        lead_claim(
            "MacoCache has fewer local hits than DRL, to serve its neighbours",
            *(measured, METHOD, "drl", "local_hit_ratio"),
            better="lower",
            base="points",
        ),
        _falls("MacoCache's neighbour hit ratio", measured, [METHOD], NEIGHBOUR_HITS),
        _falls("JAL's neighbour hit ratio", measured, ["jal"], NEIGHBOUR_HITS),
    ]
    return _for_its_data(found, measured)


def on_neighbours(measured: Measurements) -> list[Claim]:
    found = [
        *_best_everywhere(measured, "with any number of neighbours"),
        *(_levels_off(measured, metric) for metric in WORDS),
        _levels_off(measured, LATENCY, FIRST_TO_LAST_GAIN),
        *_more_hits(measured, drl=14, jal=8),
    ]
    return _for_its_data(found, measured)


def on_dense_requests(measured: Measurements) -> list[Claim]:
    found = [_lead(f"Less {WORDS[m]} than LRU", measured, "lru", m) for m in (LATENCY, COST)]
    return _for_its_data(found, measured)


def _for_its_data(claims: list[Claim], measured: Measurements) -> list[Claim]:
    share = measured.runs(METHOD)[0][0].series().num_rows / PAPER_REQUESTS
    return [with_data_share(claim, share) for claim in claims]


def _better(metric: str) -> Better:
    return "lower" if metric in (LATENCY, COST) else "higher"


def _lead(
    text: str, measured: Measurements, rivals: str | Sequence[str], metric: str, claimed: float | None = None
) -> Claim:
    return lead_claim(
        text, measured, METHOD, rivals, metric, better=_better(metric), claimed=claimed, base="own"
    )


def _best_everywhere(measured: Measurements, where: str) -> list[Claim]:
    return [
        _lead(f"Less {WORDS[m]} than all baselines, {where}", measured, BASELINES, m) for m in (LATENCY, COST)
    ]


def _more_hits(measured: Measurements, **claimed: float) -> list[Claim]:
    return [
        _lead(f"A hit ratio {margin}% higher than {rival.upper()}'s", measured, rival, HITS, margin)
        for rival, margin in claimed.items()
    ]


def _falls(subject: str, measured: Measurements, names: Sequence[str], metric: str) -> Claim:
    """From the first point to the last, for the policy whose fall is least sure."""

    def judge(*labels: str) -> Finding:
        series = (measured.values(label, metric) for label in labels)
        falls = [fall for each in series if (fall := over_points(leads(each[-1:], each[:1], "lower")))]
        if len(falls) < len(labels):
            return Finding("not defined", Verdict.INCONCLUSIVE)
        least = min(falls, key=lambda fall: fall.low)
        spread = "" if least.half_width is None else f" ± {least.half_width:.1f}"
        words = f"a {'fall' if least.mean > 0 else 'rise'} of {abs(least.mean):.1f}{spread}%"
        return Finding(words, verdicts.on_leading(least))

    remark = "the least sure fall is shown" if len(names) > 1 else ""
    return claim_by(f"{subject} falls as the cache grows", measured, names, judge, remark)


def _levels_off(measured: Measurements, metric: str, times: float | None = None) -> Claim:
    """Compares the gains of the sweep's first and last steps, both in per cent of the first value."""

    def judge(label: str) -> Finding:
        values = measured.values(label, metric)
        gains = np.diff(values, axis=0) * (100 if _better(metric) == "higher" else -100) / values[0].mean()
        first, last = gains[:1], gains[-1:]
        excess = over_points(first - (verdicts.MARGIN_NEEDED * times if times else 1) * last)
        if excess is None:
            return Finding("not defined", Verdict.INCONCLUSIVE)
        verdict = verdicts.on_reaching(excess, 0) if times else verdicts.on_leading(excess)
        return Finding(
            f"{show(over_points(first / 100), '%')} against {show(over_points(last / 100), '%')}", verdict
        )

    amount = (
        f"{times} times as much from 2 to 4 neighbours as" if times else "more from 2 to 4 neighbours than"
    )
    return claim_by(f"Its {WORDS[metric]} improves {amount} from 10 to 12", measured, [METHOD], judge)
