"""Finds the times in which a node should have been recording, and was not."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agent_node.field.entries import OFF_DUTY
from orchestrator.field.collected import RELEASED, Collected, Span
from orchestrator.field.ledger import FOR_EVER, Ledger
from orchestrator.runs.field_log import Gap

Interval = tuple[float, float]
# A node begins and ends a turn by its own clock, which drifts while it is out of contact.
LEEWAY_SECONDS, DRIFT = 2.0, 2e-4
UNDER_WAY_SECONDS = 10.0  # the newest records of a campaign that runs are not overdue
NOT_BEGUN = "it had not begun to record"
NOT_COLLECTED = "its records have not been collected"


class Recording(NamedTuple):
    """A span on the campaign's timeline."""

    begin: float
    end: float
    kernel: str
    span: Span


def leeway(seconds: float) -> float:
    return LEEWAY_SECONDS + DRIFT * seconds


def recordings_of(collected: Collected, node: str) -> list[Recording]:
    found = []
    for stream in (each for each in collected.streams.values() if each.node == node):
        time = collected.boot(node, stream.kernel).time
        found += [Recording(time(span.begin), time(span.end), stream.kernel, span) for span in stream.spans]
    return sorted(found, key=lambda recording: recording[:2])


def overlaps(some: list[Interval], others: list[Interval]) -> Iterator[Interval]:
    """Each list is in order."""
    place = 0
    for begin, end in some:
        while place < len(others) and others[place][1] <= begin:
            place += 1
        for other in range(place, len(others)):
            if others[other][0] >= end:
                break
            yield max(begin, others[other][0]), min(end, others[other][1])


def length(intervals: Iterable[Interval]) -> float:
    return sum(end - begin for begin, end in intervals)


def joined(intervals: Iterable[Interval]) -> list[Interval]:
    result: list[Interval] = []
    for begin, end in sorted(intervals):
        if result and begin <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        elif begin < end:
            result.append((begin, end))
    return result


def gaps_of(
    ledger: Ledger, collected: Collected, node: str, recordings: list[Recording], until: float
) -> list[Gap]:
    turns = joined((turn.begin, min(turn.end, until)) for turn in ledger.turns)
    expected = list(overlaps(turns, joined(ledger.members[node])))
    gaps = []
    last: Recording | None = None
    for following in [*recordings, None]:
        hole = last.end if last else -FOR_EVER, following.begin if following else FOR_EVER
        cause = _cause(last, following)
        for begin, end in overlaps([hole], expected) if hole[0] < hole[1] else ():
            is_overdue = following is None and collected.up_to.get(node, -FOR_EVER) < end - leeway(0)
            if is_overdue and cause != OFF_DUTY:
                if ledger.has_ended or end - begin > UNDER_WAY_SECONDS:
                    gaps.append(Gap(begin, end, node, NOT_COLLECTED))
            elif end - begin > _tolerance(cause, end, is_open=following is None and not ledger.has_ended):
                gaps.append(Gap(begin, end, node, cause))
        if last is None or (following and following.end >= last.end):
            last = following
    return gaps


def _tolerance(cause: str, seconds: float, *, is_open: bool) -> float:
    if is_open:
        return UNDER_WAY_SECONDS
    return {OFF_DUTY: leeway(seconds), NOT_BEGUN: leeway(0)}.get(cause, 0.0)


def _cause(last: Recording | None, following: Recording | None) -> str:
    if last is None:
        return NOT_BEGUN
    if last.kernel == RELEASED:
        return "its agent was restarted or upgraded"
    if following and following.kernel != last.kernel and last.span.why != OFF_DUTY:
        return "it was rebooted" if last.span.why else "it lost power, or was reset"
    return last.span.why or "its agent was killed, or crashed"
