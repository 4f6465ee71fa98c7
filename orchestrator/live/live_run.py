"""The state of one run on a testbed: what arrives from its nodes, and what is due to happen."""

import secrets
import time
from collections.abc import Iterable

from agent_node.policy import Payload
from orchestrator.live.control import Control
from orchestrator.live.faults import Faults
from orchestrator.live.field import FieldTraffic, Journal
from orchestrator.live.recorder import Recorder
from orchestrator.live.remote_trainer import RemoteTrainer
from orchestrator.live.roster import Roster
from orchestrator.live.schedule import Schedule
from orchestrator.provision.testbed import Testbed
from orchestrator.runs.observer import Observer
from orchestrator.runs.pacing import Agenda
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import Happening, LearningPoint, RunLog

PROGRESS_SECONDS = 0.25


class LiveRun:
    def __init__(
        self,
        run: Run,
        log: RunLog,
        schedule: Schedule | None,
        *,
        testbed: Testbed,
        control: Control,
        trainer: RemoteTrainer,
        observer: Observer,
        journal: Journal | None,
    ) -> None:
        """`schedule` is None in field mode."""
        self.name = secrets.token_hex(6)
        self.run, self.log = run, log
        self.learns = run.entry.policy.learns
        self.is_over = False  # its last records may still be on their way
        self.lost: set[str] = set()  # nodes that were out of touch at some time
        self._names = list(run.inventory.nodes)
        self.schedule, self.control, self.trainer = schedule, control, trainer
        self._observer, self._journal = observer, journal
        self._traffic = None if schedule else FieldTraffic()
        self.recorder = Recorder(log, self._names, self._traffic)
        self._resumed_at = self._read_journal(journal) if journal else 0.0
        self.lockstep = schedule is not None and run.playbook.pace.lockstep
        self.roster = Roster(
            self.name, run, control, trainer, self.recorder, None if self.lockstep else schedule
        )
        self.agenda = Agenda(run.playbook.events, schedule.due if schedule else None)
        self.agenda.take_due(self._resumed_at - 1e-9, -1)
        self.faults = Faults(run, testbed, control, trainer, self.roster.regroup)
        self.position = 0  # in lockstep, the request under way
        self._answered: set[int] = set()  # nodes sent feedback since they last settled
        self._progress_at = 0.0

    def begin(self) -> None:
        self.trainer.on_answer, self.trainer.on_metrics = self._on_answer, self._on_metrics
        self.control.listener = self
        self.roster.start(list(range(len(self._names))), self._resumed_at)

    def close(self) -> None:
        self.control.listener = None
        self.recorder.close()
        if self._traffic:
            self._traffic.fill(self.log)

    @property
    def failure(self) -> str | None:
        return self.recorder.policy_failure or (self.trainer.failure if self.learns else None)

    # Messages, in other threads.

    def on_records(self, node: int, batch: Payload) -> None:
        if self.recorder.add_batch(node, batch) and self._journal:
            self._journal.append({"node": node, "batch": batch, "seconds": self.roster.clock()})

    def on_report(self, node: int, report: Payload) -> None:
        if "trainer" in self.faults.partitioned:
            self.trainer.shed += 1
        elif self.learns:
            self.trainer.submit(node, report)

    def on_status(self, node: int, status: Payload) -> None:
        self.recorder.add_figures(node, status)

    def _on_answer(self, node: int, message: bytes) -> None:
        self.control.send_feedback(node, self.name, message)
        self._answered.add(node)
        figures = self.log.nodes[self._names[node]]
        figures["feedback_bytes"] = figures.get("feedback_bytes", 0) + len(message)

    def _on_metrics(self, metrics: list[tuple[int, str, float]]) -> None:
        self.log.learning += [LearningPoint(self._request(), *metric) for metric in metrics]

    # In the thread that drives the run.

    def settle(self, replies: Iterable[Payload], stirred: set[int]) -> None:
        """A broker passes messages on in order, so a node that answers has handled all that came before."""
        while True:
            if any(reply.get("shared_summary") for reply in replies):
                stirred = set(self.roster.boots)
            while not self.trainer.wait_until_idle(PROGRESS_SECONDS):
                self.tend()
            stirred, self._answered = stirred | self._answered, set()
            if not stirred:
                return
            replies = self.control.call(self.name, "settle", stirred, request=self.position).values()
            stirred = set()

    def tend(self) -> bool:
        """Start the events that are due, and show progress. True if there was an event."""
        seconds = self.roster.clock()
        events = self.agenda.take_due(seconds, self._request())
        if not events and self.broker_is_away() and not self.faults.busy and self.agenda.pending:
            # Requests are not counted without a broker, so an event that waits for a count goes now.
            counts = [event.at_request for event in self.agenda.pending]
            events = (
                [] if None in counts else self.agenda.take_due(seconds, min(filter(None, counts), default=0))
            )
        events += self.faults.repairs()
        for event in events:
            self.log.happenings.append(Happening(seconds, self._request(), event.action, event.target))
            self._observer.notice(f"{seconds:.1f} s: {event.action} {event.target}")
            self.faults.begin(event)
        if time.monotonic() >= self._progress_at:
            self._show_progress()
        return bool(events)

    def _show_progress(self) -> None:
        self._progress_at = time.monotonic() + PROGRESS_SECONDS
        for node, name in enumerate(self._names):
            self.log.nodes[name]["alive"] = alive = self.control.alive(node)
            if not alive:
                self.lost.add(name)
        if not self.is_over:
            self.log.seconds = max(self.roster.clock(), 0.0)
        self._observer.progress(self.log, self._request())

    def broker_is_away(self) -> bool:
        return not self.control.connected or "broker" in self.faults.partitioned

    def _request(self) -> int:
        return self.position if self.lockstep else self.recorder.done

    def _read_journal(self, journal: Journal) -> float:
        """Take up an earlier attempt's name and records. Returns how long it had run."""
        seconds = 0.0
        for entry in journal.entries():
            self.name, seconds = entry["batch"]["run"], max(seconds, entry["seconds"])
            self.recorder.add_batch(entry["node"], entry["batch"])
        return seconds
