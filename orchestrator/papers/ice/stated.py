"""Claims of the kind that the ICE paper makes most: its own value, beside those of its baselines."""

from collections.abc import Mapping

from orchestrator.papers.ice.measures import HITS, SAVING, best_possible
from orchestrator.reproduction.claims import Claim, lead_claim, level_claim
from orchestrator.reproduction.measurements import Measurements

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
