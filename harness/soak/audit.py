"""Checks a field campaign's result, request by request, against the clients' own log."""

from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from harness.content import KIB
from harness.soak.clients import REST_SECONDS, Asked
from harness.soak.result import Row, RunResult

# The promises of docs/faults.md. They are not the agent's constants, so that a change to those is caught.
KILL_WINDOW, POWER_CUT_WINDOW = 0.5, 3.0
CLOCK_TOLERANCE = 0.1
TURN_LEEWAY = 2.0  # by which a rebooted board may miss a turn without its run saying so
# Above this, the header leaves before it is known whether the peer will last.
FIRM_OUTCOME_BYTES = 64 * KIB


class Death(NamedTuple):
    """An agent was alive at `earliest` and dead at `latest`. It may lose the `window` before."""

    node: str
    earliest: float
    latest: float
    window: float


@dataclass
class Audit:
    violations: list[str] = field(default_factory=list)
    answered: int = 0
    recorded: Counter[str] = field(default_factory=Counter)  # of those, by outcome
    lost: int = 0  # of those, in a window and in a gap
    unanswered: int = 0
    astray: int = 0  # served outside their run's turns, by a rebooted board that did not know the time yet
    oldest_loss: float = 0.0  # seconds before its agent's death
    clock_error: float = 0.0  # the furthest that a record's time lies outside its request's, by the client
    hops: int = 0  # a client's successive requests at two nodes
    swapped_hops: int = 0  # of those, recorded in the other order
    gap_seconds: float = 0.0


def audit(log: list[Asked], runs: list[RunResult], deaths: list[Death], slack: float = 0.0) -> Audit:
    """`slack` is added to the windows and the clocks' tolerance, for a machine that holds processes up."""
    return _Auditor(log, runs, deaths, slack).found


class _Auditor:
    def __init__(self, log: list[Asked], runs: list[RunResult], deaths: list[Death], slack: float) -> None:
        self.found = Audit(gap_seconds=sum(gap.end - gap.begin for run in runs for gap in run.gaps))
        self._runs, self._deaths, self._slack = runs, deaths, slack
        self._tolerance = CLOCK_TOLERANCE + slack
        assert 2 * self._tolerance < REST_SECONDS, "a record would fit two requests"
        log = sorted(log, key=lambda asked: asked.sent)
        self._alike: dict[tuple[str, str], list[Asked]] = defaultdict(list)
        for asked in log:
            self._alike[asked.node, asked.key].append(asked)
        self._rows: dict[Asked, Row] = {}
        for number, run in enumerate(runs):
            self._check_run(number, run)
        for asked in log:
            self._check_request(asked)
        self._check_order([asked for asked in log if asked.status and asked in self._rows])

    def _object(self, to: Asked | Row, problem: str) -> None:
        moment = to.sent if isinstance(to, Asked) else to.started
        self.found.violations.append(f"{to.key} at {to.node}, at {moment:.3f}, {problem}")

    def _check_run(self, number: int, run: RunResult) -> None:
        for earlier, later in pairwise(run.rows):
            if later.started < earlier.started:
                self._object(later, f"stands after a later request in run {number}")
        for row in run.rows:
            if not self._has_turn(run, row.started, row.started):
                self._check_astray(row, number, run)
            self._match(row)

    def _check_astray(self, row: Row, number: int, run: RunResult) -> None:
        cuts = (death for death in self._deaths if death.window == POWER_CUT_WINDOW)
        was_rebooted = any(death.node == row.node and death.earliest < row.started for death in cuts)
        is_told = any(reason.startswith(f"{row.node} served under this policy") for reason in run.reasons)
        is_near = self._has_turn(run, row.started - TURN_LEEWAY, row.started + TURN_LEEWAY)
        if was_rebooted and (is_told or is_near):
            self.found.astray += 1
        else:
            self._object(row, f"is in run {number}, but in none of its turns")

    def _has_turn(self, run: RunResult, start: float, end: float) -> bool:
        begun = bisect_right(run.turns, (end + self._tolerance,))
        return begun > 0 and start - self._tolerance <= run.turns[begun - 1][1]

    def _match(self, row: Row) -> None:
        def error(asked: Asked) -> float:
            return max(asked.sent - row.started, row.started - asked.ended, 0.0)

        alike = self._alike[row.node, row.key]
        after = bisect_right(alike, row.started, key=lambda asked: asked.sent)
        asked = min(alike[max(after - 1, 0) : after + 1], key=error, default=None)
        if asked is None or error(asked) > self._tolerance:
            nearest = f": the nearest is {row.started - asked.sent:.3f} s off" if asked else ""
            self._object(row, f"is recorded, but no client asked for it then{nearest}")
        elif asked in self._rows:
            self._object(row, "is recorded twice")
        else:
            self._rows[asked] = row
            self.found.clock_error = max(self.found.clock_error, error(asked))

    def _check_request(self, asked: Asked) -> None:
        if not asked.is_right:
            self._object(asked, "had wrong bytes")
        if not asked.status:
            self.found.unanswered += 1  # its agent cannot know that, so it may have a record
            return
        if asked.status != 200:
            self._object(asked, f"got status {asked.status}, though the origin was there")
            return
        self.found.answered += 1
        if (row := self._rows.get(asked)) is None:
            self._check_loss(asked)
            return
        self.found.recorded[row.outcome] += 1
        fell_back = (asked.outcome, row.outcome) == ("peer", "origin") and asked.size > FIRM_OUTCOME_BYTES
        if row.size != asked.size or (row.outcome != asked.outcome and not fell_back):
            self._object(
                asked, f"is recorded as {row.size} B, {row.outcome}, but was {asked.size} B, {asked.outcome}"
            )

    def _check_loss(self, asked: Asked) -> None:
        later = [death for death in self._deaths if death.node == asked.node and asked.sent <= death.latest]
        fatal = [death for death in later if death.earliest - asked.ended <= death.window + self._slack]
        if not fatal:
            lived = f"{min(d.earliest for d in later) - asked.ended:.3f} s more" if later else "on"
            self._object(asked, f"has no record, though its agent lived {lived}")
        elif not any(self._shows_gap(run, asked) for run in self._runs):
            self._object(asked, "was lost in a kill, but its run shows no gap then")
        else:
            self.found.lost += 1
            age = min(death.earliest for death in fatal) - asked.ended
            self.found.oldest_loss = max(self.found.oldest_loss, age)

    def _shows_gap(self, run: RunResult, asked: Asked) -> bool:
        start, end = asked.sent - self._tolerance, asked.ended + self._tolerance
        gaps = (gap for gap in run.gaps if gap.node == asked.node)
        return self._has_turn(run, asked.sent, asked.ended) and any(
            gap.begin <= end and start <= gap.end for gap in gaps
        )

    def _check_order(self, recorded: list[Asked]) -> None:
        """Exact at one node. Across nodes it is as good as the clocks, whose error `_match` has bounded."""
        latest: dict[int, Row] = {}
        latest_there: dict[tuple[int, str], Row] = {}
        for asked in recorded:
            row = self._rows[asked]
            if row.started < latest_there.get((asked.client, row.node), row).started:
                self._object(asked, "is recorded before its client's previous request there")
            if (previous := latest.get(asked.client, row)).node != row.node:
                self.found.hops += 1
                self.found.swapped_hops += row.started < previous.started
            latest[asked.client] = latest_there[asked.client, row.node] = row
