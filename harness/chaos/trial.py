"""Replays a workload on containers while seeded faults strike, then audits the record. Needs root."""

import random
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent_node.cluster import FAILED
from harness.chaos.board_faults import BoardFaults, python_with_a_settable_clock
from harness.live import live_testbed
from harness.simulation import make_run
from orchestrator.runs.observer import Observer
from orchestrator.runs.run_log import RunLog
from orchestrator.workloads.build import build_workload

NODES = ["a", "b", "c", "d"]
# Kind of fault -> the playbook's events that begin and end it. The others are done to a board directly.
EVENTS = {
    "kill agent": ("kill", "restart"),
    "kill broker": ("kill", "restart"),
    "kill trainer": ("kill", "restart"),
    "partition": ("partition", "heal"),
}
KINDS = [*EVENTS, "full disk", "clock step", "corrupt files"]
# Records wait up to 50 ms for their batch, and 0.4 s more for the spool; a request may be under way.
UNREPORTED_SECONDS = 2.0


@dataclass(frozen=True)
class Fault:
    kind: str
    target: str
    begins: float
    ends: float


def draw_faults(count: int, seconds: float, seed: int) -> list[Fault]:
    """Every kind in turn, in a shuffled order. Neighbouring faults overlap."""
    chance = random.Random(seed)
    kinds = [KINDS[number % len(KINDS)] for number in range(count)]
    chance.shuffle(kinds)
    gap = seconds / (count + 3)
    faults = []
    for number, kind in enumerate(kinds):
        begins = (number + 1 + chance.random()) * gap
        target = {"kill broker": "broker", "kill trainer": "trainer"}.get(kind) or chance.choice(NODES)
        # Two overlapping kills of one agent would end in a restart of a running one: a third outage.
        if faults and kind == faults[-1].kind == "kill agent" and target == faults[-1].target:
            target = NODES[NODES.index(target) - 1]
        faults.append(Fault(kind, target, begins, begins + chance.uniform(0.5, 1.5) * gap))
    return faults


class Saboteur(Observer):
    def __init__(self, boards: BoardFaults, faults: list[Fault]) -> None:
        self._boards = boards
        self._pending = [fault for fault in faults if fault.kind not in EVENTS]

    def progress(self, log: RunLog, done: int) -> None:
        while self._pending and self._pending[0].begins <= log.seconds:
            fault = self._pending.pop(0)
            self._boards.strike(fault.kind, fault.target, fault.ends - fault.begins)


def run_chaos(folder: Path, requests: int, rate: float, fault_count: int, seed: int) -> dict[str, object]:
    faults = draw_faults(fault_count, requests / rate, seed)
    events = [
        {"at": at, action: fault.target}
        for fault in faults
        for at, action in zip((fault.begins, fault.ends), EVENTS.get(fault.kind, ()), strict=False)
    ]
    inventory = {
        "defaults": {
            "kind": "container",
            "cache": "8MB",
            "python": str(python_with_a_settable_clock(folder)),
        },
        "nodes": {name: {} for name in NODES},
        "links": {"peer": {"rtt": "4ms"}, "origin": {"rtt": "20ms"}},
    }
    workload_spec = {"zipf": {"objects": 3000, "requests": requests, "size": ["1KiB", "100KiB"]}}
    run = make_run("maac", inventory=inventory, workload=workload_spec, pace={"rate": rate}, events=events)
    with live_testbed(folder, run, emulate=True) as driver, BoardFaults(driver.testbed) as boards:
        workload = build_workload(run.playbook.workload, run.inventory, seed)
        log = driver.execute(run, workload, Saboteur(boards, faults))
    return audit(log, faults, np.arange(requests) / rate) | {"clock steps seen": boards.clock_steps_seen}


def audit(log: RunLog, faults: list[Fault], due: np.ndarray) -> dict[str, object]:
    """A request that nobody reports is recorded as failed. That is right only if its agent was dead."""
    unreported, excused = np.isnan(log.started), np.zeros(len(due), bool)
    for fault in faults:
        if fault.kind == "kill agent":
            at_node = log.workload.homes == NODES.index(fault.target)
            later = due[at_node & ~unreported & (due > fault.ends)]
            back = later.min() if len(later) else np.inf
            excused |= at_node & (due > fault.begins - UNREPORTED_SECONDS) & (due < back)
    counters = sum((Counter(node.metrics.counters) for node in log.nodes.values()), Counter())
    return {
        "faults": dict(Counter(fault.kind for fault in faults)),
        "run failure": log.failure,
        "requests": len(due),
        "records": sum(sum(node.requests) for node in log.nodes.values()),
        "wrong bytes": sum(error.wrong_bytes for error in log.errors.values()),
        "failed": int((log.outcome == FAILED).sum()),
        "failed at a dead agent": int((unreported & excused).sum()),
        "records lost by a live agent": int((unreported & ~excused).sum()),
        "when they were due": sorted({round(at) for at in due[unreported & ~excused].tolist()}),
        "damaged files caught": counters["damaged_files"],
        "writes refused by a full disk": counters["store_errors"],
    }
