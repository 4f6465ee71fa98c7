"""The reasons why a field run's metrics should not be taken at face value."""

from collections import defaultdict

from orchestrator.config.units import spoken
from orchestrator.field.collected import RELEASED, Collected, Tally
from orchestrator.field.gaps import Interval, Recording, joined, leeway, length, overlaps
from orchestrator.field.ledger import Ledger
from orchestrator.live.verdict import ORDINARY_IN_THE_FIELD, disturbs_the_broker, node_troubles
from orchestrator.runs.field_log import FieldLog
from orchestrator.runs.run import Run


def reasons_of(
    log: FieldLog, name: str, ledger: Ledger, collected: Collected, recordings: dict[str, list[Recording]]
) -> list[str]:
    """`name` is the run's in the ledger."""
    entry, zero = ledger.runs[name], ledger.zero_of(name)
    turns = [(turn.begin + zero, turn.end + zero) for turn in log.turns]
    reasons = []
    if ledger.is_stopped and length(turns) < entry.duration - 1:
        reasons.append(f"it was stopped after {spoken(length(turns))} of {spoken(entry.duration)}")
    reasons += [
        f"{node} has not delivered all its records ({cause}). Run the campaign again when it is back"
        for node, cause in ledger.undelivered.items()
        if turns and collected.up_to.get(node, 0.0) < turns[-1][1]
    ]
    gaps: defaultdict[tuple[str, str], list[Interval]] = defaultdict(list)
    for gap in log.gaps:
        gaps[gap.node, gap.cause].append((gap.begin, gap.end))
    for (node, cause), times in gaps.items():
        count = "a gap" if len(times) == 1 else f"{len(times)} gaps"
        reasons.append(f"{node} has {count} of {spoken(length(times))} in its records: {cause}")
    for node, own in recordings.items():
        own = [recording for recording in own if recording.span.run == name]
        reasons += _of_node(node, own, log.run, ledger.turns_of(name), collected)
    if log.run.entry.learning:
        if away := length(overlaps(joined(ledger.absences), turns)):
            reasons.append(f"nothing was trained for {spoken(away)}, while the orchestrator was away")
        if entry.shed:
            reasons.append(
                f"the trainer was unreachable or too slow, so {entry.shed} training reports were dropped"
            )
    if collected.unreadable:
        reasons.append(f"{collected.unreadable} entries of the nodes' journals could not be read")
    throttled = collected.tallies.get(name, Tally()).throttled
    reasons += [f"{node} was throttled by heat or under-voltage" for node in sorted(throttled)]
    # Gaps, and the time without a broker, say these better.
    reasons += node_troubles(log.nodes, ignored={"restarts", "broker_losses", *ORDINARY_IN_THE_FIELD})
    if not log.is_partial:
        missed = (e for n, e in enumerate(log.run.playbook.events) if n not in entry.events_done)
        reasons += [
            f"the event `{event.action}: {event.target}` did not happen: the run had ended, or the "
            "orchestrator was away"
            for event in missed
            if event.action not in ("heal", "restart")
        ]
    return reasons + entry.problems


def _of_node(
    node: str, recordings: list[Recording], run: Run, turns: list[Interval], collected: Collected
) -> list[str]:
    reasons = []
    allowed = joined((begin - leeway(begin), end + leeway(end)) for begin, end in turns)
    served = joined(recording[:2] for recording in recordings)
    if astray := round(length(served) - length(overlaps(served, allowed)), 4):
        reasons.append(
            f"{node} served under this policy for {spoken(astray)} outside its turns: it had missed a "
            "change of schedule, or its clock was wrong. Those requests are in the metrics"
        )
    if seconds := length(each[:2] for each in recordings if each.span.stands_in):
        reasons.append(f"{node} used LRU for {spoken(seconds)}, until it had a model for the new nodes")
    unread = [r for r in recordings if r.kernel != RELEASED and not collected.boot(node, r.kernel).knots]
    if seconds := length(each[:2] for each in unread):
        reasons.append(
            f"{node} was rebooted twice while out of contact, so the times of {spoken(seconds)} of its "
            "records are estimates"
        )
    cooperates = run.route != "isolated" and len(run.inventory.nodes) > 1
    alone = sum(recording.span.alone for recording in recordings)
    if alone > 2 and cooperates and not any(map(disturbs_the_broker, run.playbook.events)):
        reasons.append(
            f"{node} could not reach the broker for {spoken(alone)}, and so missed directory updates"
        )
    return reasons
