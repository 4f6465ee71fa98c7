"""Brings nodes into a run: at its start, after a restart, and as they join or leave. And lets them go."""

import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from agent_node.control import messages
from orchestrator.config.events import Event
from orchestrator.live.control import ClockReading, Control
from orchestrator.live.presence import SILENCE_SECONDS
from orchestrator.live.recorder import Recorder
from orchestrator.live.remote_trainer import RemoteTrainer
from orchestrator.live.schedule import Schedule
from orchestrator.runs.run import Run

# Time for the last commands to reach every node before its first request is due.
LEAD_SECONDS = 0.3
CLOCK_PROBES = 3
POLL_SECONDS = 0.02


class Roster:
    def __init__(
        self,
        name: str,
        run: Run,
        control: Control,
        trainer: RemoteTrainer,
        recorder: Recorder,
        schedule: Schedule,
    ) -> None:
        self.zero = time.monotonic()
        self.boots: dict[int, str] = {}  # the agent process of each node that is in the run
        regroups = any(event.join or event.leave for event in run.playbook.events)
        is_static = run.route == "hash" and not regroups and not schedule.workload.details
        self.spec = replace(run.spec(), is_static=is_static)
        self._name, self._run, self._sliced = name, run, schedule.sliced
        self._schedule = None if run.playbook.pace.lockstep else schedule  # for nodes to replay by themselves
        self._control, self._trainer, self._recorder = control, trainer, recorder

    def clock(self) -> float:
        return time.monotonic() - self.zero

    def start(self, nodes: list[int]) -> None:
        loaded = self._load(list(self._control.ping(self._name, nodes)), 0, keep_files=False)
        offsets, slowest = self._measure_clocks(loaded)
        self.zero = time.monotonic() + (LEAD_SECONDS + 3 * slowest if self._schedule else 0)
        self._go(loaded, offsets)

    def readmit(self, nodes: list[int]) -> None:
        """Restarted agents keep their files. The requests that they missed stay failed."""
        statuses = self._control.ping(self._name, nodes)
        nodes = [node for node, status in statuses.items() if status.boot != self.boots.get(node)]
        if nodes:
            if self._run.entry.policy.learns:
                self._trainer.refresh_models(nodes)
            loaded = self._load(nodes, self._position(nodes), keep_files=True)
            self._go(loaded, self._measure_clocks(loaded)[0])

    def strangers(self) -> list[int]:
        """Nodes that are alive, and whose agent is not the one that was brought into the run."""
        return [
            node
            for node, state in enumerate(self._control.nodes)
            if self._control.alive(node) and state.status and state.status.boot != self.boots.get(node)
        ]

    def correct_clocks(self, nodes: list[int]) -> None:
        self._set_clocks(self._measure_clocks(nodes)[0])

    def regroup(self, event: Event) -> None:
        node = self.spec.cluster.names.index(event.target)
        absent = {*self.spec.absent, node} if event.leave else set(self.spec.absent) - {node}
        self.spec = replace(self.spec, absent=sorted(absent))
        self._control.call(self._name, messages.SetMembers(self.spec.members), list(self.boots))
        self._control.call(self._name, messages.DropHandedOver(), list(self.boots))

    def still_replaying(self) -> bool:
        for node, boot in self.boots.items():
            status = self._control.nodes[node].status
            is_done = status and (status.boot != boot or (status.run == self._name and status.replayed))
            if self._control.alive(node) and not is_done:
                return True
        return False

    def dismiss(self) -> list[int]:
        """Collect spooled records and closing metrics. Returns the nodes that still hold records."""
        everyone = range(len(self._control.nodes))
        waiting, least, give_up_at = list(everyone), float("inf"), float("inf")
        while waiting and time.monotonic() < give_up_at:
            time.sleep(POLL_SECONDS)
            statuses = self._control.ping(self._name, waiting)
            waiting = [node for node, status in statuses.items() if status.backlog]
            if (backlog := sum(status.backlog for status in statuses.values())) < least:
                least, give_up_at = backlog, time.monotonic() + SILENCE_SECONDS
            for node, status in statuses.items():
                if status.run == self._name:
                    self._recorder.add_status(node, status)
        self._control.call(self._name, messages.Idle(), everyone)
        return waiting

    def _load(self, nodes: list[int], first_request: int, *, keep_files: bool) -> list[int]:
        models = self._trainer.models if self._run.entry.policy.learns else {}
        playbook = self._run.playbook
        patient = playbook.pace.lockstep and not playbook.events
        start = messages.Start(self.spec, keep_files=keep_files, patient=patient, sliced=self._sliced)
        starts = {node: replace(start, models=models.get(node, {})) for node in nodes}
        started = []
        for node, reply in self._control.call_each(self._name, starts).items():
            if reply.status:
                self.boots[node] = reply.status.boot
                started.append(node)
            else:
                self._recorder.blame(node, str(reply.error))
        if self._schedule:
            for parts in zip_longest(*(self._schedule.parts(node, first_request) for node in started)):
                sent = {
                    n: messages.ExtendSchedule(part) for n, part in zip(started, parts, strict=True) if part
                }
                self._require(sent, self._control.call_each(self._name, sent))
        return [node for node in started if node in self.boots]

    def _position(self, returning: list[int]) -> int:
        """The first request that a returning node issues: the next one due, or where the slowest other is."""
        latest = self._recorder.latest
        if self._schedule and self._schedule.due is not None:
            return int(np.searchsorted(self._schedule.due, self.clock() + LEAD_SECONDS))
        others = [latest[node] for node in self.boots if node not in returning and self._control.alive(node)]
        return 1 + max(min(others, default=-1), *(latest[node] for node in returning))

    def _measure_clocks(self, nodes: list[int]) -> tuple[dict[int, float], float]:
        """How far each node's monotonic clock is ahead of ours, and the longest round trip."""
        best: dict[int, ClockReading] = {}
        for _ in range(CLOCK_PROBES):
            for node, reading in self._control.read_clocks(self._name, nodes).items():
                best[node] = min(best.get(node, reading), reading)
        slowest = max((reading.round_trip for reading in best.values()), default=0.0)
        return {node: reading.offset for node, reading in best.items()}, slowest

    def _set_clocks(self, offsets: dict[int, float]) -> list[int]:
        """Returns the nodes that answered."""
        zeros = {node: messages.SetClock(self.zero + offset) for node, offset in offsets.items()}
        return list(self._control.call_each(self._name, zeros))

    def _go(self, nodes: list[int], offsets: dict[int, float]) -> None:
        self._require(nodes, ready := self._set_clocks(offsets))
        if self._schedule:
            go = messages.Go(self._run.playbook.pace.clients)
            self._require(ready, self._control.call(self._name, go, ready))

    def _require(self, asked: Iterable[int], answered: Iterable[int]) -> None:
        """A node that misses a step of its admission is a stranger again, and so is admitted anew."""
        for node in set(asked) - set(answered):
            self.boots.pop(node, None)
