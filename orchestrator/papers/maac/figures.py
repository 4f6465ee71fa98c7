"""Fig. 3 to 6, and what Sections VI-B and VI-C say of them."""

from functools import partial

import numpy as np

from orchestrator.papers.maac.shapes import ALMOST, Curves, near_zero, negative, positive
from orchestrator.reproduction.claims import Claim, claim_by, lead_claim
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit, Panel

MAAC, MAAC_C, LFU, LRU = ALL = ("maac", "maac-c", "lfu-history", "lru")
FORGETFUL = "`lfu`, the other reading of the paper's LFU"


def total_hits(measured: Measurements) -> Exhibit:
    hits, lead = Curves(measured, "hit_ratio"), partial(_lead, measured, "hit_ratio")
    claims = [
        lead("MAAC has more hits than LRU", MAAC, LRU),
        lead("MAAC has more hits than LFU", MAAC, LFU),
        lead("MAAC has more hits than an LFU that forgets evicted objects", MAAC, "lfu", remark=FORGETFUL),
        lead("MAAC has more hits than MAAC-C", MAAC, MAAC_C),
        lead("MAAC-C has more hits than LFU and LRU", MAAC_C, LFU, LRU),
        claim_by(
            "Every policy's hit rate rises with the cache",
            measured,
            ALL,
            lambda *labels: positive(hits.rise(label, alpha) for label in labels for alpha in hits.alphas),
        ),
        claim_by(
            "Every policy's hit rate rises with the Zipf parameter",
            measured,
            ALL,
            lambda *labels: positive(hits.rise_with_zipf(partial(hits.mean, label)) for label in labels),
        ),
        claim_by(
            "LFU's lead over LRU shrinks as the Zipf parameter rises",
            measured,
            [LFU, LRU],
            lambda *pair: negative([hits.rise_with_zipf(partial(hits.gap, *pair))]),
        ),
        claim_by(
            "MAAC's lead over LFU stays almost constant as the Zipf parameter rises",
            measured,
            [MAAC, LFU],
            lambda *pair: near_zero([hits.rise_with_zipf(partial(hits.gap, *pair))]),
        ),
    ]
    note = (
        "In all four figures, a band is a 95% interval without the shift that a seed gives to all policies "
        "alike. A rise is that of a fitted line over the range that the claim names, and "
        f'"almost" allows {ALMOST:g} percentage points. A claim about several curves must hold for each, and '
        "shows the least and the largest value. A claim about the shape of both learners' curves is judged "
        "on MAAC's."
    )
    return Exhibit("Fig. 3", "Total hit rate", _panels(measured, hits, "Total hit rate"), claims, note)


def local_hits(measured: Measurements) -> Exhibit:
    local, lead = Curves(measured, "local_hit_ratio"), partial(_lead, measured, "local_hit_ratio")
    claims = [
        lead("LFU has more local hits than MAAC", LFU, MAAC),
        lead("LFU has more local hits than LRU", LFU, LRU),
        claim_by(
            "MAAC and MAAC-C have almost the same local hit rate",
            measured,
            [MAAC, MAAC_C],
            lambda own, rival: near_zero(local.gap(own, rival, alpha) for alpha in local.alphas),
        ),
        claim_by(
            "At Zipf 0.7, every policy's local hit rate rises with the cache",
            measured,
            ALL,
            lambda *labels: positive(local.rise(label, 0.7) for label in labels),
        ),
        claim_by(
            "At Zipf 0.7, MAAC has more local hits than LRU",
            measured,
            [MAAC, LRU],
            lambda own, rival: positive([local.gap(own, rival, 0.7)]),
        ),
        claim_by(
            "At Zipf 0.9 and 1.1, MAAC's local hit rate first rises",
            measured,
            [MAAC],
            lambda label: positive(local.rise(label, alpha, most=30) for alpha in (0.9, 1.1)),
            "caches of 10 to 30",
        ),
        claim_by(
            "It then stays almost constant",
            measured,
            [MAAC],
            lambda label: near_zero(local.rise(label, alpha, least=30) for alpha in (0.9, 1.1)),
            "caches of 30 to 50",
        ),
        claim_by(
            "At Zipf 1.1, from a cache of 45, MAAC has almost the local hit rate of LRU",
            measured,
            [MAAC, LRU],
            lambda own, rival: near_zero([local.gap(own, rival, 1.1, least=45)]),
        ),
        claim_by(
            "At Zipf 1.3, in caches over 25, MAAC has fewer local hits than LRU",
            measured,
            [MAAC, LRU],
            lambda own, rival: negative([local.gap(own, rival, 1.3, least=30)]),
        ),
    ]
    return Exhibit("Fig. 4", "Local hit rate", _panels(measured, local, "Local hit rate"), claims)


def other_hits(measured: Measurements) -> Exhibit:
    other = Curves(measured, "peer_hit_ratio")
    # In points: LFU has so few neighbour hits that a share of them says little.
    lead = partial(lead_claim, measured=measured, metric="peer_hit_ratio", base="points")
    claims = [
        lead("MAAC has more neighbour hits than MAAC-C", policy=MAAC, rivals=MAAC_C),
        lead("MAAC has more neighbour hits than LFU", policy=MAAC, rivals=LFU),
        lead("LRU has more neighbour hits than LFU", policy=LRU, rivals=LFU),
        *(
            claim_by(
                f"At Zipf 0.7 and 0.9, the neighbour hit rate of {names} rises with the cache",
                measured,
                policies,
                lambda *labels: positive(other.rise(label, a) for label in labels for a in (0.7, 0.9)),
            )
            for names, policies in [("MAAC, MAAC-C and LRU", [MAAC, MAAC_C, LRU]), ("LFU", [LFU])]
        ),
        claim_by(
            "At Zipf 1.1, those of LFU and LRU stay almost constant",
            measured,
            [LFU, LRU],
            lambda *labels: near_zero(other.rise(label, 1.1) for label in labels),
        ),
        claim_by(
            "At Zipf 1.3, those of LFU and LRU fall",
            measured,
            [LFU, LRU],
            lambda *labels: negative(other.rise(label, 1.3) for label in labels),
        ),
        claim_by(
            "At Zipf 1.1 and 1.3, MAAC's goes on rising",
            measured,
            [MAAC],
            lambda label: positive(other.rise(label, alpha) for alpha in (1.1, 1.3)),
        ),
        claim_by(
            "At Zipf 1.1 and 1.3, MAAC's starts below LRU's",
            measured,
            [MAAC, LRU],
            lambda own, rival: negative(other.gap(own, rival, alpha, most=15) for alpha in (1.1, 1.3)),
            "caches up to 15",
        ),
    ]
    return Exhibit("Fig. 5", "Neighbour hit rate", _panels(measured, other, "Neighbour hit rate"), claims)


def backhaul(measured: Measurements) -> Exhibit:
    traffic, lead = Curves(measured, "backhaul_ratio"), partial(_lead, measured, "backhaul_ratio")
    claims = [
        lead("MAAC needs less backhaul than LRU", MAAC, LRU),
        lead("MAAC needs less backhaul than LFU", MAAC, LFU),
        lead("MAAC needs less backhaul than an LFU that forgets", MAAC, "lfu", remark=FORGETFUL),
        lead("MAAC needs less backhaul than MAAC-C", MAAC, MAAC_C),
        lead("MAAC-C needs less backhaul than LFU", MAAC_C, LFU),
        lead("LFU needs less backhaul than LRU", LFU, LRU),
        claim_by(
            "Every policy's backhaul falls as the cache grows",
            measured,
            ALL,
            lambda *labels: negative(traffic.rise(label, a) for label in labels for a in traffic.alphas),
        ),
        claim_by(
            "Every policy's backhaul falls as the Zipf parameter rises",
            measured,
            ALL,
            lambda *labels: negative(traffic.rise_with_zipf(partial(traffic.mean, each)) for each in labels),
        ),
        *(
            claim_by(
                f"MAAC's saving over {name} grows with the Zipf parameter",
                measured,
                [rival, MAAC],
                lambda *pair: positive([traffic.rise_with_zipf(partial(traffic.gap, *pair))]),
            )
            for name, rival in [("LFU", LFU), ("LRU", LRU)]
        ),
    ]
    note = "The paper plots the units fetched. These are shares of the units requested."
    return Exhibit("Fig. 6", "Backhaul traffic", _panels(measured, traffic, "Backhaul"), claims, note)


def _lead(measured: Measurements, metric: str, text: str, own: str, *rivals: str, remark: str = "") -> Claim:
    is_cost = metric == "backhaul_ratio"
    return lead_claim(
        text, measured, own, rivals, metric, better="lower" if is_cost else "higher", remark=remark
    )


def _panels(measured: Measurements, curves: Curves, y_title: str) -> list[Panel]:
    return [
        Panel(
            "Cache capacity, units",
            curves.caches.tolist(),
            y_title,
            _paired({label: curves.values(label, alpha) for label in measured.labels}),
            y_unit="%",
            title=f"({letter}) Zipf {alpha}",
        )
        for letter, alpha in zip("abcd", curves.alphas, strict=True)
    ]


def _paired(lines: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The means stay. A seed draws the sizes of the popular objects, and so shifts all lines together."""
    shared = np.mean(list(lines.values()), axis=0)
    shift = shared - shared.mean(1, keepdims=True)
    return {label: values - shift for label, values in lines.items()}
