"""The kinds of claim that the ICE paper makes of both ICE and DCCC."""

from collections.abc import Mapping

import numpy as np

from orchestrator.papers.ice.measures import HITS, SAVING, best_possible
from orchestrator.reproduction.claims import Claim, Finding, lead_claim, level_claim, over_points
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.verdicts import Verdict, on_leading

BASELINES = ("lru", "lfu", "ac")


def hit_claims(measured: Measurements, policy: str, own: float, others: Mapping[str, float]) -> list[Claim]:
    """`own` and `others` are the paper's hit ratios, in per cent."""
    bound, name = best_possible(measured, HITS), policy.upper()
    claims = [level_claim(f"{name} hits {own}%", measured, policy, HITS, own / 100, best_possible=bound)]
    for rival, theirs in others.items():
        lead = 100 * (own / theirs - 1)
        text = f"{name} has {lead:.0f}% more hits than {rival.upper()}, which hits {theirs}%"
        claims.append(lead_claim(text, measured, policy, rival, HITS, claimed=lead, best_possible=bound))
    return claims


def saving_claims(
    measured: Measurements, policy: str, what: str, own: float | None, leads: Mapping[str, float]
) -> list[Claim]:
    """`own` is the paper's saving in per cent, if it gives one, and `leads` are in percentage points."""
    bound, name, claims = best_possible(measured, SAVING), policy.upper(), []
    if own:
        text = f"{name} saves {own}% of the {what}"
        claims.append(level_claim(text, measured, policy, SAVING, own / 100, best_possible=bound))
    for rival, lead in leads.items():
        text = f"{name} saves {lead} points more {what} than {rival.upper()}"
        claims.append(
            lead_claim(
                text, measured, policy, rival, SAVING, claimed=lead, base="points", best_possible=bound
            )
        )
    return claims


def order_finding(leads: np.ndarray, unit: str) -> Finding:
    """For a claim that `leads`, by point and seed, are above 0."""
    lead = over_points(leads)
    if lead is None:
        return Finding("not defined", Verdict.INCONCLUSIVE)
    spread = "" if lead.half_width is None else f" ± {lead.half_width:.1f}"
    return Finding(f"{lead.mean:+.1f}{spread}{unit}", on_leading(lead))
