"""Journals as a node would write them, and a campaign to deliver them to."""

from agent_node import wire
from agent_node.field.assignment import Turn
from harness.simulation import make_run
from orchestrator.field.boots import Reading
from orchestrator.field.collected import Delivery
from orchestrator.field.ledger import FOR_EVER, Ledger, RunEntry
from orchestrator.field.record import record_of
from orchestrator.field.store import Store, Stored

NAMES = ["n0", "n1"]


class Process:
    """An agent's. Its uptime is `drift` times as fast as the campaign's time, and 0 at `booted`."""

    def __init__(
        self, node, stream, *, kernel="first", booted=-1000.0, drift=1.0, estimate=None, names=NAMES
    ):
        self.node, self.stream, self.kernel, self.booted, self.drift = node, stream, kernel, booted, drift
        offset = booted if estimate is None else estimate
        self.entries = [{"names": names, "kernel": kernel, "least_offset": booted, "offset": offset}]
        self.delivered = 0

    def uptime(self, seconds):
        return (seconds - self.booted) * self.drift

    def note(self, seconds, run="run", **content):
        self.entries.append({"at": self.uptime(seconds), "run": run, **content})
        return self

    def serve(self, seconds, key, *, outcome=0, via=-1):
        return self.note(
            seconds + 0.01, served=[(key, 100, outcome, via, False, self.uptime(seconds), 0.002)]
        )

    def delivery(self, seconds=None):
        """With no time, the process has long been dead."""
        piece = self.stream, self.delivered, [wire.encode(each) for each in self.entries[self.delivered :]]
        self.delivered = len(self.entries)
        if seconds is None:
            return Delivery(self.node, [piece])
        reading = Reading(self.uptime(seconds), seconds - self.uptime(seconds), 0.001)
        return Delivery(self.node, [piece], self.kernel, reading, True)


class Campaign:
    def __init__(self, folder, duration):
        self.run = make_run(nodes=2, workload=None, field={"duration": duration})
        self.store = Store(folder / "field")
        entry = RunEntry(number=0, duration=duration, cluster=self.run.inventory.cluster())
        self.ledger = Ledger(
            began=1e9,
            roster=NAMES,
            members={name: [(0.0, FOR_EVER)] for name in NAMES},
            runs={"run": entry},
            turns=[Turn(0.0, duration, "run", empties=True)],
            has_ended=True,
        )

    def log(self):
        return record_of(self.ledger, Stored(self.store.folder), [self.run]).logs[0]

    def rows(self):
        return [row for table in self.log().traffic() for row in table.to_pylist()]
