"""The one rule by which every claim is judged. docs/verdicts.md states it in words."""

from enum import Enum

from orchestrator.results.analysis.statistics import Estimate

NEGLIGIBLE = 1.0  # per cent. A lead that is surely under this, and may be none, is no lead
# Our workloads only resemble the papers', so a claimed number need not be met in full.
MARGIN_NEEDED = 0.75
LEVEL_TOLERANCE = 0.1
ENOUGH_DATA = 0.5  # this share of a paper's requests counts as its amount of training


class Verdict(str, Enum):
    HOLDS = "holds"
    DOES_NOT_HOLD = "does not hold"
    CANNOT_HOLD = "cannot hold"
    INCONCLUSIVE = "inconclusive"


def on_reaching(measured: Estimate, needed: float, bound: Estimate | None = None) -> Verdict:
    """`bound` is the most that any policy could measure."""
    if measured.half_width is None:
        return Verdict.INCONCLUSIVE
    if measured.low >= needed:
        return Verdict.HOLDS
    if bound is not None and bound.high < needed:
        return Verdict.CANNOT_HOLD
    return Verdict.DOES_NOT_HOLD if measured.high < needed else Verdict.INCONCLUSIVE


def on_leading(lead: Estimate) -> Verdict:
    """For a claim that gives an order and no number."""
    if lead.half_width is None:
        return Verdict.INCONCLUSIVE
    if lead.low > 0:
        return Verdict.HOLDS
    return Verdict.DOES_NOT_HOLD if lead.high < NEGLIGIBLE else Verdict.INCONCLUSIVE
