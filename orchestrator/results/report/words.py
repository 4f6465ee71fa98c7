"""The report's opening, in words that claim no more than the seeds show."""

from typing import NamedTuple

from orchestrator.results.analysis.finding import Finding
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.analysis.statistics import Estimate
from orchestrator.results.analysis.table import show
from orchestrator.results.analysis.tables import above_bound

NOTHING = "No run has metrics to compare"


class Card(NamedTuple):
    question: str
    value: str
    detail: str


def headline(finding: Finding) -> str:
    winner, second = finding.winner, finding.runner_up
    saving = finding.saving_over(second) if second else None
    if second is None or saving is None:
        return f"{winner.contender} costs {show(winner.mean(COST))} per byte"
    if not saving.mean:
        return f"{winner.contender} and {second.contender} cost the same"
    if saving.half_width is not None and not saving.excludes_zero:
        return f"{winner.contender} and {second.contender} cannot be told apart with {saving.count} seeds"
    caveat = ", on one seed" if saving.count == 1 else ""
    return f"{winner.contender} costs {show(saving.mean, '%')} less than {second.contender}{caveat}"


def cards(finding: Finding) -> list[Card]:
    winner, second = finding.winner, finding.runner_up
    saving = finding.saving_over(second) if second else None
    cost = f"{show(winner.estimate(COST))} per byte"
    if finding.settings > 1:
        cost += f" over the sweep; cheapest at {finding.wins} of {finding.settings} settings"
    return [
        Card("Cheapest policy", winner.contender, cost),
        margin(finding, saving),
        _sureness(saving),
        Card(
            "Above the lower bound",
            show(above_bound(winner), "%"),
            f"no policy can cost less than {show(winner.mean('cost_bound'))} per byte on these requests",
        ),
    ]


def margin(finding: Finding, saving: Estimate | None) -> Card:
    if saving is None:
        return Card("Margin", "No comparison", "only one policy has results")
    detail, last = f"less than {finding.standing[1].contender}", finding.standing[-1]
    if len(finding.standing) > 2 and (most := finding.saving_over(last)):
        detail += f"; {show(most.mean, '%')} less than {last.contender}"
    return Card("Margin", show(saving.mean, "%"), detail)


def _sureness(saving: Estimate | None) -> Card:
    question = "Confidence"
    if saving is None:
        return Card(question, "No test", "there is nothing to compare with")
    if saving.half_width is None:
        return Card(question, "One seed", "add more `seeds` to the playbook to get a confidence interval")
    if saving.p_value is None:
        detail = (
            f"all {saving.count} seeds give the same margin, so they do not show how "
            "it varies with the traffic"
        )
        return Card(question, "No spread", detail)
    interval = f"{show(saving.low, '%')} to {show(saving.high, '%')}"
    p_value = "p < 0.001" if saving.p_value < 0.001 else f"p = {saving.p_value:.2g}"
    return Card(
        question,
        interval,
        f"95% confidence interval of the margin, paired over {saving.count} seeds; {p_value}",
    )
