"""A paper's claims, each judged for the three forms of its method.

Labels tell the forms apart: `NAME` is as published, `NAME-repaired` has the best stated repair, and
`NAME-trivial` has the same actions and learns nothing. A claim names policies by their plain labels.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal

import numpy as np

from orchestrator.reproduction import verdicts
from orchestrator.reproduction.measurements import Measurements, Metric
from orchestrator.reproduction.verdicts import Verdict
from orchestrator.results.analysis.statistics import CONFIDENCE, Estimate, estimate
from orchestrator.results.analysis.table import show

Better = Literal["higher", "lower"]
# What a lead is divided by: the rival's value, the policy's own, or nothing, for percentage points.
Base = Literal["rival", "own", "points"]


class Form(str, Enum):
    PUBLISHED = "as published"
    REPAIRED = "repaired"
    TRIVIAL = "trivial policy"


@dataclass(frozen=True)
class Finding:
    measured: str  # our value, with its interval
    verdict: Verdict


@dataclass(frozen=True)
class Claim:
    text: str
    findings: Mapping[Form, Finding]
    remark: str = ""  # such as the bound that it passes, or why it could not be tested


def forms_of(measured: Measurements, *names: str) -> Iterator[tuple[Form, list[str]]]:
    """Each form that the experiment has, with the labels that `names` take in it.

    A repaired method meets repaired baselines, and so does the trivial policy that stands in for it.
    """
    yield Form.PUBLISHED, list(names)
    repaired = [f"{name}-repaired" if f"{name}-repaired" in measured.labels else name for name in names]
    if repaired != list(names):
        yield Form.REPAIRED, repaired
    for place, name in enumerate(names):
        if f"{name}-trivial" in measured.labels:
            yield Form.TRIVIAL, [*repaired[:place], f"{name}-trivial", *repaired[place + 1 :]]
            break


def lead_claim(
    text: str,
    measured: Measurements,
    policy: str,
    rivals: str | Sequence[str],
    metric: Metric,
    *,
    better: Better = "higher",
    claimed: float | None = None,
    base: Base = "rival",
    best_possible: np.ndarray | None = None,
    remark: str = "",
) -> Claim:
    """That `policy` beats the best of `rivals`, or does so by `claimed` per cent, over the sweep's points.

    `best_possible` is a bound on the metric, by point and seed. Without a number the claim is taken to be
    about every point, so that one clear loss refutes it.
    """
    findings = {}
    for form, (own, *others) in forms_of(
        measured, policy, *([rivals] if isinstance(rivals, str) else rivals)
    ):
        theirs = _best_at_each_point([measured.values(other, metric) for other in others], better)
        by_point = leads(measured.values(own, metric), theirs, better, base)
        lead = over_points(by_point)
        if lead is None:
            findings[form] = Finding("not defined", Verdict.INCONCLUSIVE)
            continue
        words = _signed(lead, " points" if base == "points" else "%")
        if claimed is None:
            losses = _clear_losses(by_point)
            verdict = Verdict.DOES_NOT_HOLD if losses else verdicts.on_leading(lead)
            words += f"; behind at {losses} of {len(by_point)} points" if losses and len(by_point) > 1 else ""
        else:
            bound = None if best_possible is None else over_points(leads(best_possible, theirs, better, base))
            verdict = verdicts.on_reaching(lead, verdicts.MARGIN_NEEDED * claimed, bound)
            words += (
                f"; no policy passes {bound.mean:+.1f}" if verdict is Verdict.CANNOT_HOLD and bound else ""
            )
        findings[form] = Finding(words, verdict)
    return Claim(text, findings, remark)


def level_claim(
    text: str,
    measured: Measurements,
    policy: str,
    metric: Metric,
    claimed: float,
    *,
    better: Better = "higher",
    unit: str = "%",
    best_possible: np.ndarray | None = None,
    remark: str = "",
) -> Claim:
    """That `policy` reaches `claimed`, in the metric's own terms, as a mean over the sweep's points."""
    sign = 1 if better == "higher" else -1
    needed = sign * claimed - verdicts.LEVEL_TOLERANCE * abs(claimed)
    bound = None if best_possible is None else over_points(sign * best_possible)

    def judge(label: str) -> Finding:
        values = measured.values(label, metric)
        if (level := over_points(sign * values)) is None:
            return Finding("not defined", Verdict.INCONCLUSIVE)
        verdict, words = verdicts.on_reaching(level, needed, bound), show(over_points(values), unit)
        if verdict is Verdict.CANNOT_HOLD and bound:
            words += f"; no policy passes {show(sign * bound.mean, unit)}"
        return Finding(words, verdict)

    return claim_by(text, measured, [policy], judge, remark)


def claim_by(
    text: str, measured: Measurements, names: Sequence[str], judge: Callable[..., Finding], remark: str = ""
) -> Claim:
    """Any other claim. `judge` gets the labels of `names` in each form, and applies a rule of `verdicts`."""
    return Claim(text, {form: judge(*labels) for form, labels in forms_of(measured, *names)}, remark)


def untested_claim(text: str, reason: str) -> Claim:
    return Claim(text, {Form.PUBLISHED: Finding("not tested", Verdict.INCONCLUSIVE)}, reason)


def with_data_share(claim: Claim, share: float) -> Claim:
    """A paper's claims are for a learner that is trained enough, so a loss on little data refutes none."""
    published = claim.findings[Form.PUBLISHED]
    if published.verdict is not Verdict.DOES_NOT_HOLD or share >= verdicts.ENOUGH_DATA:
        return claim
    words = f"{published.measured}; on {share:.1%} of the paper's data"
    return replace(claim, findings={**claim.findings, Form.PUBLISHED: Finding(words, Verdict.INCONCLUSIVE)})


def leads(own: np.ndarray, theirs: np.ndarray, better: Better = "higher", base: Base = "rival") -> np.ndarray:
    """In per cent, by point and seed. A lead is positive where `own` is the better.

    A point's lead is a ratio of means over seeds, so that one small denominator cannot sway it. The seeds'
    values are its linear approximation, and so their spread gives its interval.
    """
    difference = (own - theirs) * (1 if better == "higher" else -1)
    if base == "points":
        return 100 * difference
    divisor = own if base == "own" else theirs
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_divisor = divisor.mean(1, keepdims=True)
        ratio = difference.mean(1, keepdims=True) / mean_divisor
        return 100 * (ratio + (difference - ratio * divisor) / mean_divisor) * np.sign(mean_divisor)


def over_points(values: np.ndarray) -> Estimate | None:
    """Of each seed's mean over the points. None if a value is missing."""
    return estimate(values.mean(0).tolist()) if np.isfinite(values).all() else None


def _best_at_each_point(rivals: list[np.ndarray], better: Better) -> np.ndarray:
    stacked = np.array(rivals)
    means = stacked.mean(2)
    best = means.argmax(0) if better == "higher" else means.argmin(0)
    return stacked[best, np.arange(len(best))]


def _clear_losses(by_point: np.ndarray) -> int:
    """With Bonferroni's correction, since among many points one would seem a loss by chance."""
    confidence = 1 - (1 - CONFIDENCE) / len(by_point)
    at_points = (estimate(row.tolist(), confidence) for row in by_point)
    return sum(
        lead is not None
        and lead.half_width is not None
        and lead.high < 0
        and lead.mean < -verdicts.NEGLIGIBLE
        for lead in at_points
    )


def _signed(lead: Estimate, unit: str) -> str:
    return f"{lead.mean:+.1f}" + ("" if lead.half_width is None else f" ± {lead.half_width:.1f}") + unit
