"""The opening of a field campaign's report. Policies met different traffic, so only a replay ranks them."""

from orchestrator.results.analysis.finding import Finding
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.analysis.replayed import Replay
from orchestrator.results.analysis.table import show
from orchestrator.results.report import words
from orchestrator.results.report.canvas import Subject
from orchestrator.results.report.words import Card


def opening(subject: Subject) -> tuple[str, list[Card]]:
    """The headline, and the cards under it."""
    campaign = subject.campaign
    replay = campaign.replay if campaign else None
    finding = replay.finding() if replay else None
    served = campaign.served if campaign else 0
    if replay and finding and finding.runner_up:
        return _headline(replay, finding, served), _cards(replay, finding, served)
    measured = {group.contender for group in subject.groups if group.by_seed(COST)}
    if len(measured) > 1:
        return "The policies served different traffic, and no replay ranks them", []
    if subject.finding is None:
        return words.NOTHING, []
    cards = [_trust(replay), _scope(replay, served)] if replay else []
    only = subject.finding.winner
    return f"{only.contender} cost {show(only.mean(COST))} per byte, as measured", cards


def _headline(replay: Replay, finding: Finding, served: int) -> str:
    winner, second = finding.standing[:2]
    traffic = "the same traffic" if replay.requests >= served else f"the first {replay.requests:,} requests"
    saving = finding.saving_over(second)
    if not saving or not saving.mean:
        return f"Simulated on {traffic}, {winner.contender} and {second.contender} cost the same"
    doubt = ", which is within the simulator's error" if saving.mean <= (replay.worst_error or 0) else ""
    margin = f"{show(saving.mean, '%')} less than {second.contender}"
    return f"Simulated on {traffic}, {winner.contender} costs {margin}{doubt}"


def _cards(replay: Replay, finding: Finding, served: int) -> list[Card]:
    winner = finding.winner
    cost = f"{show(winner.mean(COST))} per byte, simulated"
    cost += f"; cheapest at {finding.wins} of {finding.settings} settings" if finding.settings > 1 else ""
    margin = words.margin(finding, finding.saving_over(finding.standing[1]))
    return [
        Card("Cheapest in the replay", winner.contender, cost),
        margin,
        _trust(replay),
        _scope(replay, served),
    ]


def _trust(replay: Replay) -> Card:
    checked = sum(row.error is not None for row in replay.rows)
    if replay.worst_error is None:
        return Card(
            "Simulator's error", "Unknown", "no policy has a measured cost among the replayed requests"
        )
    detail = (
        f"the largest difference between simulated and measured cost, with {checked} of "
        f"{len(replay.rows)} policies checked"
    )
    return Card("Simulator's error", show(replay.worst_error, "%"), detail)


def _scope(replay: Replay, served: int) -> Card:
    share = "all" if replay.requests >= served else f"the first {show(replay.requests / served, '%')}"
    return Card(
        "Requests replayed",
        f"{replay.requests:,}",
        f"{share} of the requests served. A single trace gives no confidence interval",
    )
