"""Brings a ledger into line with the inventory and the playbook as they are now."""

import secrets
import time

from agent_node.cluster import ORIGIN, Cluster
from orchestrator.config.units import spoken
from orchestrator.field.ledger import FOR_EVER, Ledger, RunEntry
from orchestrator.field.timetable import lay_out
from orchestrator.runs.field_log import Milestone
from orchestrator.runs.run import Run


def duration_of(run: Run) -> float:
    assert run.playbook.field
    return run.playbook.field.duration


def take_leave(ledger: Ledger, runs: list[Run], now: float) -> list[str]:
    """Notes which nodes the inventory no longer has, and returns them."""
    leaving = [n for n in _present(ledger) if n not in runs[0].inventory.nodes]
    for node in leaving:
        ledger.members[node][-1] = ledger.members[node][-1][0], now
        ledger.milestones.append(Milestone(now, "remove", node))
    return leaving


def adopt(ledger: Ledger, runs: list[Run], now: float) -> list[str]:
    """Takes on new nodes, runs and durations. Returns what the user should hear of it."""
    roster, news = list(runs[0].inventory.nodes), []
    for node in (node for node in roster if node not in _present(ledger)):
        ledger.members.setdefault(node, []).append((FOR_EVER, FOR_EVER))  # until `admit`
    if roster != ledger.roster:
        ledger.roster, ledger.edition = roster, ledger.edition + 1
        for name, entry in ledger.current_runs.items():
            if ledger.served(name, now) and _run_of(entry, runs).entry.policy.learns:
                entry.note("its training restarted from scratch when the set of nodes changed")
    for name, entry in ledger.current_runs.items():
        run = _run_of(entry, runs)
        if entry.duration != duration_of(run):
            entry.duration, ledger.is_stopped = duration_of(run), False
            change = Milestone(now, "duration", spoken(entry.duration))
            ledger.milestones += [change] if change not in ledger.milestones else []
            if (served := ledger.served(name, now)) > entry.duration + 1:
                news.append(f"{run.label} has served for {spoken(served)} already, and all of that is kept")
    for entry in ledger.current_runs.values():
        entry.is_replaced = bool(entry.failure) and not ledger.is_stopped
    known = {entry.number for entry in ledger.current_runs.values()}
    for run in (run for run in runs if run.number not in known):
        entry = RunEntry(number=run.number, duration=duration_of(run), cluster=run.inventory.cluster())
        ledger.runs[secrets.token_hex(6)] = entry
    for entry in ledger.current_runs.values():
        entry.cluster = _merged(entry.cluster, _run_of(entry, runs).inventory.cluster(), list(ledger.members))
    return news


def admit(ledger: Ledger, now: float) -> None:
    """New nodes take part from when there is an assignment for them."""
    for node, times in ledger.members.items():
        if times[-1][0] == FOR_EVER:
            times[-1] = now, FOR_EVER
            ledger.milestones += [Milestone(now, "add", node)] if ledger.began is not None else []


def runs_by_name(ledger: Ledger, runs: list[Run]) -> dict[str, Run]:
    return {name: _run_of(entry, runs) for name, entry in ledger.current_runs.items()}


def lay_out_again(ledger: Ledger, runs: list[Run], now: float) -> None:
    assert runs[0].playbook.field
    durations = {name: entry.duration for name, entry in ledger.current_runs.items() if not entry.failure}
    turns = lay_out(ledger.turns, now, {} if ledger.is_stopped else durations, runs[0].playbook.field.period)
    ledger.turns = turns
    revise(ledger)


def revise(ledger: Ledger) -> None:
    """Not by counting: a full disk may have kept the last version from the ledger, but not from the nodes."""
    ledger.version = max(time.time_ns() // 1000, ledger.version + 1)


def _present(ledger: Ledger) -> list[str]:
    return [node for node, times in ledger.members.items() if times[-1][1] == FOR_EVER]


def _run_of(entry: RunEntry, runs: list[Run]) -> Run:
    return next(run for run in runs if run.number == entry.number)


def _merged(old: Cluster, new: Cluster, names: list[str]) -> Cluster:
    """Over `names`, each node and link as it last was. Nodes that never met are as far as the origin."""
    if names == new.names:
        return new

    def place(node: str) -> tuple[Cluster, int]:
        cluster = new if node in new.names else old
        return (cluster, cluster.names.index(node)) if node in cluster.names else (new, 0)

    def link(table: str, node: str, source: str | None) -> float:
        for cluster in (new, old):
            if node in cluster.names and source in cluster.names:
                return getattr(cluster, table)[cluster.names.index(node)][cluster.names.index(source)]
        cluster, index = place(node)
        return getattr(cluster, table)[index][ORIGIN]

    places = [place(node) for node in names]
    return Cluster(
        names,
        [cluster.capacities[index] for cluster, index in places],
        [[names.index(cluster.names[n]) for n in cluster.neighbours[index]] for cluster, index in places],
        *(
            [[link(table, node, source) for source in (*names, None)] for node in names]
            for table in ("cost", "rtt", "seconds_per_byte")
        ),
    )
