"""One policy's saving over another, for the claims that `lead_claim` does not fit."""

import numpy as np

from orchestrator.reproduction.claims import leads, over_points
from orchestrator.results.analysis.statistics import Estimate


def saving(own: np.ndarray, theirs: np.ndarray) -> Estimate:
    """In per cent of `theirs`, at one point."""
    lead = over_points(leads(np.atleast_2d(own), np.atleast_2d(theirs), "lower"))
    assert lead
    return lead


def signed(lead: Estimate) -> str:
    return f"{lead.mean:+.1f} ± {lead.half_width or 0:.1f}%"
