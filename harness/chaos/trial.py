"""Replays a workload on containers while faults strike, then audits its records."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness.chaos.audit import Audit, audit
from harness.chaos.board_faults import BoardFaults
from harness.chaos.capture import capturing
from harness.chaos.faults import EVENTS, NODES, Fault, events_of
from harness.chaos.interpreter import write_interpreter
from harness.chaos.records import counters_of, records_of
from harness.chaos.stopwatch import Stopwatch
from harness.live import live_testbed
from harness.simulation import make_run
from orchestrator.runs.observer import Observer
from orchestrator.runs.run_log import RunLog
from orchestrator.workloads.build import build_workload


@dataclass
class Trial:
    failure: str | None  # of the run, as for wrong bytes
    audit: Audit
    counters: Counter[str]  # the agents' own, summed
    clock_steps_seen: int


class Saboteur(Observer):
    def __init__(self, boards: BoardFaults, faults: list[Fault]) -> None:
        self._boards = boards
        self._pending = sorted((f for f in faults if f.kind not in EVENTS), key=lambda fault: fault.begins)

    def progress(self, log: RunLog, done: int) -> None:
        while self._pending and self._pending[0].begins <= log.seconds:
            fault = self._pending.pop(0)
            self._boards.strike(fault.kind, fault.target, fault.ends - fault.begins)


def run_chaos(folder: Path, faults: list[Fault], requests: int, rate: float, seed: int) -> Trial:
    inventory = {
        "defaults": {"kind": "container", "cache": "8MB", "python": str(write_interpreter(folder))},
        "nodes": {name: {} for name in NODES},
        "links": {"peer": {"rtt": "4ms"}, "origin": {"rtt": "20ms"}},
    }
    zipf = {"objects": 3000, "requests": requests, "size": ["1KiB", "100KiB"]}
    run = make_run(
        "maac", inventory=inventory, workload={"zipf": zipf}, pace={"rate": rate}, events=events_of(faults)
    )
    workload, stopwatch = build_workload(run.playbook.workload, run.inventory, seed), Stopwatch()
    with (
        live_testbed(folder, run, emulate=True) as driver,
        BoardFaults(driver.testbed, stopwatch) as boards,
        stopwatch.timing_events(driver),
        capturing({name: boards.network_namespace(name) for name in NODES}) as traffic,
    ):
        log = driver.execute(run, workload, Saboteur(boards, faults))
    found = audit(records_of(log, np.arange(requests) / rate), traffic, stopwatch.actions)
    return Trial(log.failure, found, counters_of(log), boards.clock_steps_seen)
