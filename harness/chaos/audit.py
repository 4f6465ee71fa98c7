"""Checks a run's records, request by request, against the captured traffic and the faults that struck.

An agent that gets no CPU can send nothing, so the windows before its death count the time that it ran.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import Enum

from harness.chaos.faults import Action
from harness.chaos.history import History, Life, overlaps
from harness.chaos.records import NodeRecords, Record
from harness.chaos.traffic import Exchange, Traffic

# The promises of docs/faults.md. They are not the agent's constants, so that a change to those is caught.
BATCH_SECONDS, SPOOL_SECONDS = 0.05, 0.5
ISSUE_SECONDS = 0.02  # from due to sent: a new connection, and the error in a node's clock offset
RESPONSE_SECONDS = 1.0  # far above a fetch over whole links
STOP_SECONDS = 1.0  # for which a stopping agent waits for the requests under way
START_SECONDS = 5.0  # from the restart event to a running agent
REJOIN_SECONDS = 5.0  # a heartbeat (1), a repeated command (2), the lead (0.3), another node's rejoining


class Fate(Enum):
    RECORDED = "served, and recorded as the client saw it"
    LOST_IN_BATCH = "served, but the record died with the agent"
    LOST_BEFORE_SPOOL = "the same, with the broker out of reach"
    LOST_IN_MEMORY = "the same, with the disk full too"
    INTERRUPTED = "under way when the agent was killed"
    FAILED_IN_PARTITION = "failed while the node was partitioned"
    FAILED_ON_DAMAGE = "cut off because its file was being damaged"
    AGENT_DOWN = "never issued: the agent was down"
    AGENT_REJOINING = "never issued: the agent was rejoining"


class Violation(Exception):
    pass


@dataclass
class Audit:
    violations: list[str] = field(default_factory=list)
    fates: Counter[Fate] = field(default_factory=Counter)
    # By the wall clock: the age of a lost record at its agent's death, or the time since the agent started.
    longest: defaultdict[Fate, float] = field(default_factory=lambda: defaultdict(float))
    kills: int = 0
    stops: int = 0  # restarts of a running agent
    rejoins: int = 0


def audit(records: dict[str, NodeRecords], traffic: dict[str, Traffic], actions: list[Action]) -> Audit:
    found = Audit()
    issued = (tries[0].issued for each in traffic.values() for tries in each.exchanges.values())
    began = min(issued, default=-math.inf)
    # Before a run, the driver restarts an agent that it has not heard from yet. That is no death in the run.
    histories = {
        node: History(node, [life for life in traffic[node].pulses.values() if max(life) >= began], actions)
        for node in records
    }
    for node in records:
        _NodeAudit(node, records[node], traffic[node], histories).add_to(found)
    return found


class _NodeAudit:
    def __init__(self, node: str, log: NodeRecords, traffic: Traffic, histories: dict[str, History]) -> None:
        self._log, self._exchanges, self._history = log, traffic.exchanges, histories[node]
        self._any_cut = [span for history in histories.values() for span in history.cut_off]
        # When the run began, by each process's clock: no request is issued before it is due.
        self._zeros: dict[float, float] = {}
        self._first_due: dict[float, float] = {}  # of the requests that each process issued
        for record in log.records:
            for exchange in self._exchanges.get(record.workload_time, ()):
                born = self._history.life_at(exchange.issued).born
                self._zeros[born] = min(self._zeros.get(born, math.inf), exchange.issued - record.due)
                self._first_due.setdefault(born, record.due)

    def add_to(self, found: Audit) -> None:
        node, lives = self._history.node, self._history.lives
        found.violations += [f"{node}: {problem}" for problem in self._problems_of_the_whole()]
        found.kills += sum(life.killed for life in lives)
        found.stops += sum(life.stopped_from < math.inf for life in lives)
        found.rejoins += sum(life.born in self._zeros for life in lives[1:])
        for record in self._log.records if self._zeros else ():
            try:
                fate, seconds = self._fate_of(record)
            except Violation as violation:
                found.violations.append(
                    f"{node}: request {record.number}, due at {record.due:.3f} s, {violation}"
                )
            else:
                found.fates[fate] += 1
                found.longest[fate] = max(found.longest[fate], seconds)

    def _problems_of_the_whole(self) -> list[str]:
        records, problems = self._log.records, []
        rows = Counter(record.served.outcome if record.served else "failed" for record in records)
        if rows != self._log.totals:
            problems.append(f"its totals are {dict(self._log.totals)}, but its records are {dict(rows)}")
        if foreign := self._exchanges.keys() - {record.workload_time for record in records}:
            problems.append(f"it issued {len(foreign)} requests that are not its own")
        if not self._zeros:
            problems.append("it issued no request")
        if not all(life.killed or life.stopped_from < math.inf for life in self._history.lives[:-1]):
            problems.append("its agent ended without being killed")
        return problems

    def _fate_of(self, record: Record) -> tuple[Fate, float]:
        exchanges = self._exchanges.get(record.workload_time)
        if not exchanges:
            if record.reported:
                raise Violation("has a record, but was never issued")
            return self._never_issued(record)
        *earlier, exchange = exchanges
        # The client tries again if a kept connection closes before any response.
        if any(attempt.status for attempt in earlier):
            raise Violation("was issued twice")
        life = self._history.life_at(exchange.issued)
        if not record.reported:
            return self._unreported(exchange, life)
        if record.served != exchange.served:
            raise Violation(
                f"is recorded as {record.served or 'failed'}, but was {exchange.served or 'failed'}"
            )
        return (Fate.RECORDED if record.served else self._cause_of_failure(exchange)), 0.0

    def _unreported(self, exchange: Exchange, life: Life) -> tuple[Fate, float]:
        if not life.killed:
            # An agent that is told to stop first waits for the requests under way.
            waited = life.died - max(life.stopped_from, exchange.issued)
            if exchange.ended is None and waited >= STOP_SECONDS - ISSUE_SECONDS:
                return self._cause_of_failure(exchange), 0.0
            raise Violation("has no record, though its agent was not killed")
        if exchange.ended is None:
            waited = life.running_seconds(exchange.issued)
            if waited > RESPONSE_SECONDS and not overlaps(self._any_cut, exchange.issued, life.died):
                return self._cause_of_failure(exchange), 0.0
            return Fate.INTERRUPTED, life.died - exchange.issued
        fate = self._cause_of_loss(exchange.ended, life)
        return (
            (fate, life.died - exchange.ended) if exchange.served else (self._cause_of_failure(exchange), 0.0)
        )

    def _cause_of_loss(self, ended: float, life: Life) -> Fate:
        history, ran = self._history, life.running_seconds(ended)
        if ran <= BATCH_SECONDS:
            return Fate.LOST_IN_BATCH
        # Its batch is at risk only if the broker was out of reach when that was sent, and still is.
        for start, end in history.without_broker:
            if end >= ended and life.running_seconds(ended, start) <= BATCH_SECONDS:
                if ran <= SPOOL_SECONDS:
                    return Fate.LOST_BEFORE_SPOOL
                if life.running_seconds(end) <= SPOOL_SECONDS and self._disk_stayed_full(ended, life):
                    return Fate.LOST_IN_MEMORY
        raise Violation(
            f"has no record, though its agent lived {life.died - ended:.3f} s more, and ran {ran} s of it"
        )

    def _disk_stayed_full(self, ended: float, life: Life) -> bool:
        return any(
            life.running_seconds(ended, start) <= SPOOL_SECONDS and life.running_seconds(end) <= SPOOL_SECONDS
            for start, end in self._history.spans("full disk", self._history.node)
        )

    def _cause_of_failure(self, exchange: Exchange) -> Fate:
        history = self._history
        # Its own cache and the origin are all that a node needs, so no fault elsewhere is an excuse.
        if overlaps(history.cut_off, exchange.issued, exchange.ended or exchange.issued + RESPONSE_SECONDS):
            return Fate.FAILED_IN_PARTITION
        damage = history.spans("corrupt files", history.node)
        if exchange.status == 200 and overlaps(damage, exchange.issued, exchange.issued + RESPONSE_SECONDS):
            return Fate.FAILED_ON_DAMAGE
        raise Violation(f"failed (status {exchange.status}), and no fault explains it")

    def _never_issued(self, record: Record) -> tuple[Fate, float]:
        history = self._history
        due = record.due + min(self._zeros.values())
        life = history.life_at(due)
        due = record.due + self._zeros.get(life.born, due - record.due)
        was_stopping = due >= life.stopped_from and life.running_seconds(due) <= STOP_SECONDS + ISSUE_SECONDS
        if was_stopping or (life.killed and life.running_seconds(due) <= ISSUE_SECONDS):
            restart = min(
                (s for s, end in history.spans("restart", history.node) if end > life.died), default=math.inf
            )
            if due > restart + START_SECONDS:
                raise Violation(
                    f"was never issued: {due - restart:.1f} s after its restart, the agent was still down"
                )
            return Fate.AGENT_DOWN, 0.0
        has_begun = record.due > self._first_due.get(life.born, math.inf)
        if life is not history.lives[0] and not has_begun and due < self._rejoin_deadline(life):
            return Fate.AGENT_REJOINING, due - life.born
        raise Violation("was never issued, though its agent was up")

    def _rejoin_deadline(self, life: Life) -> float:
        """Rejoining needs the broker, and waits for a trainer that is restarting."""
        ready = life.born
        for start, end in sorted([*self._history.without_broker, *self._history.spans("restart", "trainer")]):
            if start <= ready + REJOIN_SECONDS:
                ready = max(ready, end)
        return ready + REJOIN_SECONDS
