"""Fig. 3: the learners' cost by episode, and the claims on convergence and running time."""

import numpy as np

from orchestrator.papers.dmre.bounds import bounds_of
from orchestrator.papers.dmre.running_time import microseconds_a_request
from orchestrator.papers.dmre.savings import saving, signed
from orchestrator.papers.dmre.settings import COST_OF_A_MS, wired_cost, wired_delay_of
from orchestrator.reproduction.claims import Claim, Finding, claim_by, lead_claim, untested_claim
from orchestrator.reproduction.measurements import FinishedRun, Measurements, window_means
from orchestrator.reproduction.paper import Exhibit, Panel
from orchestrator.reproduction.verdicts import MARGIN_NEEDED, Verdict, on_leading, on_reaching
from orchestrator.results.analysis.statistics import Estimate

LEARNERS = ("deepdmre", "dmre", "qlearning")
SAME = 2.0  # per cent, within which two costs count as the same
SMOOTHED = 5  # episodes in a running mean
FALL_DONE = 0.8  # the share of its fall at which a curve has converged


def costs_by_episode(run: FinishedRun) -> np.ndarray:
    return COST_OF_A_MS * np.array([wired_delay_of(episode) for episode in run.details["timeline"]])


def episodes_to_converge(costs: np.ndarray) -> int:
    """Until the running mean has made most of its way from the first episode's cost to the last fifth's."""
    width, final = min(SMOOTHED, len(costs)), window_means(costs, 5)[-1]
    running = np.convolve(costs, np.ones(width) / width, "valid")
    reached = np.flatnonzero(running <= final + (1 - FALL_DONE) * (costs[0] - final))
    return int(reached[0]) + width if len(reached) else len(costs)


def on_being_level(difference: Estimate) -> Verdict:
    if difference.half_width is None:
        return Verdict.INCONCLUSIVE
    if difference.low >= -SAME and difference.high <= SAME:
        return Verdict.HOLDS
    return Verdict.DOES_NOT_HOLD if difference.low > SAME or difference.high < -SAME else Verdict.INCONCLUSIVE


def figure_3(base: Measurements) -> Exhibit:
    labels = [label for label in base.labels if label.partition("-")[0] in LEARNERS]
    curves = {label: base.curves(label, costs_by_episode) for label in labels}
    cpu = microseconds_a_request(base, [label for label in labels if "dmre" in label])
    episodes = range(1, len(curves["deepdmre"]) + 1)
    published = {label: curve for label, curve in curves.items() if label in LEARNERS}
    others = {label: curve for label, curve in curves.items() if label not in LEARNERS}
    panels = [
        Panel("Episode", episodes, "Wired cost of 1,000 requests", lines, title=title)
        for title, lines in (("As published", published), ("Repaired, and trivial", others))
    ]
    note = (
        "The caches are of 100 MB, with 10,000 objects. An episode is a hundredth of one unbroken run from "
        "empty caches, so part of each fall comes from counting requests, as the trivial policy shows."
    )
    claims = [*_on_the_course(base, curves), *_on_speed(base, cpu)]
    return Exhibit("Fig. 3", "Content access cost by episode", panels, claims, note)


def _on_the_course(base: Measurements, curves: dict[str, np.ndarray]) -> list[Claim]:
    tenths = {
        label: np.array([part.mean(0) for part in np.array_split(curve, 10)])
        for label, curve in curves.items()
    }
    least_cost = bounds_of(base).cost

    def falls(*labels: str) -> Finding:
        least = min((saving(tenths[each][-1], tenths[each][0]) for each in labels), key=lambda fall: fall.low)
        return Finding(f"{signed(least)} for the one that falls least", on_reaching(least, 0))

    def is_stable(label: str) -> Finding:
        change = saving(tenths[label][8:].mean(0), tenths[label][6:8].mean(0))
        return Finding(signed(change), on_being_level(change))

    def ends_level(own: str, rival: str) -> Finding:
        lead = saving(base.values(own, wired_cost), base.values(rival, wired_cost))
        return Finding(signed(lead), on_being_level(lead))

    def halves_the_cost(deep: str, linear: str, rival: str) -> Finding:
        pairs = [pair for own in (deep, linear) for pair in zip(tenths[own], tenths[rival], strict=True)]
        best = max((saving(*pair) for pair in pairs), key=lambda lead: lead.mean)
        bound = max((saving(least_cost, tenth) for tenth in tenths[rival]), key=lambda lead: lead.high)
        verdict = on_reaching(best, MARGIN_NEEDED * 50, bound)
        return Finding(
            signed(best) + f"; no policy passes {bound.mean:+.1f}" * (verdict is Verdict.CANNOT_HOLD), verdict
        )

    within = f"within {SAME:g}%"
    return [
        claim_by("The cost of all three learners falls", base, LEARNERS, falls, "first tenth against last"),
        claim_by(
            "DeepDMRE's cost becomes stable", base, ["deepdmre"], is_stable, f"the last two fifths {within}"
        ),
        untested_claim("That takes about 1,800 episodes", "the paper does not give an episode's length"),
        claim_by("DeepDMRE converges to the same cost as DMRE", base, LEARNERS[:2], ends_level, within),
        claim_by(
            "In training, DMRE and DeepDMRE cost up to 50% less than Q-learning",
            base,
            LEARNERS,
            halves_the_cost,
            "the better of them, in its best tenth of the run",
        ),
    ]


def _on_speed(base: Measurements, cpu: dict[str, np.ndarray]) -> list[Claim]:
    def episodes(run: FinishedRun) -> float:
        return episodes_to_converge(costs_by_episode(run))

    def cpu_time(run: FinishedRun) -> float:
        return float(cpu[run.summary["label"]][0, base.seeds.index(run.summary["seed"])])

    def is_sooner(own: str, rival: str) -> Finding:
        own_episodes, theirs = base.values(own, episodes), base.values(rival, episodes)
        lead = saving(own_episodes, theirs)
        words = f"{own_episodes.mean():.0f} episodes against {theirs.mean():.0f}, {signed(lead)}"
        return Finding(words, on_leading(lead))

    remark = f"to {FALL_DONE:.0%} of its own fall"
    return [
        claim_by(
            "Q-learning converges sooner than DeepDMRE", base, ["qlearning", "deepdmre"], is_sooner, remark
        ),
        claim_by("Q-learning converges sooner than DMRE", base, ["qlearning", "dmre"], is_sooner, remark),
        lead_claim(
            "DeepDMRE runs faster than DMRE",
            base,
            "deepdmre",
            "dmre",
            cpu_time,
            better="lower",
            remark="CPU time a request, with training; DMRE is the linear form, as in footnote 3",
        ),
    ]
