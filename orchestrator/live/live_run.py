"""Takes one replay on a testbed from its first request to its last record."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Mapping

from agent_node.control.messages import Finish, Reply, Settle, Status, Step
from agent_node.control.records import RecordBatch
from agent_node.policy import Payload
from agent_node.reach import Reach
from orchestrator.config.events import Event
from orchestrator.errors import RunError
from orchestrator.live.control import Control
from orchestrator.live.faults import Faults
from orchestrator.live.providers import provider_shortfalls
from orchestrator.live.recorder import Recorder
from orchestrator.live.remote_trainer import RemoteTrainer
from orchestrator.live.roster import POLL_SECONDS, Roster
from orchestrator.live.schedule import Schedule
from orchestrator.live.verdict import Observed, degradations, failure_of_requests
from orchestrator.provision.testbed import Testbed
from orchestrator.runs.observer import Observer
from orchestrator.runs.pacing import Agenda
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import Happening, LearningPoint, RunLog

PROGRESS_SECONDS = 0.25
CLOCK_CORRECTION_SECONDS = 60.0


class LiveRun:
    def __init__(
        self,
        run: Run,
        log: RunLog,
        schedule: Schedule,
        *,
        testbed: Testbed,
        control: Control,
        trainer: RemoteTrainer,
        observer: Observer,
    ) -> None:
        self.name = secrets.token_hex(6)
        self._run, self._log, self._schedule = run, log, schedule
        self._testbed, self._control, self._trainer = testbed, control, trainer
        self._unreadable_before = control.connection.bad_messages
        self._observer = observer
        self._learns = run.entry.policy.learns
        self._lockstep = run.playbook.pace.lockstep
        self._names = list(run.inventory.nodes)
        self._everyone = list(range(len(self._names)))
        self._recorder = Recorder(log, self._names)
        self._roster = Roster(self.name, run, control, trainer, self._recorder, schedule)
        self._reach = Reach(self._roster.spec, run.entry.policy)
        self._agenda = Agenda(
            run.playbook.events, None if schedule.due is None else schedule.due[schedule.firsts]
        )
        self._faults = Faults(run, testbed, control, trainer, self._roster.regroup)
        self._position = 0  # in lockstep, the row under way
        self._is_over = False  # its last records may still be on their way
        self._lost: set[str] = set()  # nodes that were out of touch at some time
        self._answered: set[int] = set()  # nodes sent feedback since they last settled
        self._held_reports: list[deque[Payload]] = [deque() for _ in self._names]  # in lockstep
        self._missed_events: list[Event] = []
        self._progress_at = 0.0

    def carry_out(self) -> None:
        """Fills the log, with its failure or the reasons why it is degraded."""
        self._trainer.on_answer, self._trainer.on_metrics = self._on_answer, self._on_metrics
        self._control.listener = self
        try:
            self._take_its_course()
        except RunError as error:
            self._log.failure = str(error)
            self._faults.mend()
        finally:
            self._control.listener = None
            self._recorder.close()
        self._judge()

    # Messages, in other threads.

    def on_records(self, node: int, batch: RecordBatch) -> None:
        self._recorder.add_batch(node, batch)

    def on_report(self, node: int, report: Payload) -> None:
        if "trainer" in self._faults.partitioned:
            self._trainer.shed += 1
        elif self._learns and self._lockstep:
            self._held_reports[node].append(report)
        elif self._learns:
            self._trainer.submit(node, report)

    def on_status(self, node: int, status: Status) -> None:
        self._recorder.add_status(node, status)

    def _on_answer(self, node: int, message: bytes) -> None:
        self._control.send_feedback(node, self.name, message)
        self._answered.add(node)
        self._log.nodes[self._names[node]].feedback_bytes += len(message)

    def _on_metrics(self, metrics: list[tuple[int, str, float]]) -> None:
        self._log.learning += [LearningPoint(self._request(), *metric) for metric in metrics]

    # In the thread that drives the run.

    def _take_its_course(self) -> None:
        self._roster.start(self._everyone)
        self._faults.play_series(self._roster.zero)
        self._control.while_waiting = self._tend
        try:
            if self._lockstep:
                self._step_through()
            else:
                self._watch()
            self._missed_events, self._agenda.pending = self._agenda.pending, []
            self._log.seconds, self._is_over = self._roster.clock(), True
            self._faults.mend()
            self._collect()
        finally:
            self._control.while_waiting = lambda: None
            self._faults.call_off()

    def _step_through(self) -> None:
        for home, request in self._schedule.in_order():
            self._position = request.number
            if self._tend():
                self._wait_while(lambda: self._faults.busy)
                self._roster.readmit(self._everyone)
            elif strangers := self._roster.strangers():
                self._roster.readmit(strangers)
            reply = self._control.call(self.name, Step(request), [home]).get(home, Reply())
            if reply.record:
                self._recorder.add_request(home, reply.record)
            via = int(self._log.via[request.number])
            self._settle({home: reply}, {via} if via >= 0 else set())
            if self._policy_failure():
                return

    def _watch(self) -> None:
        """At the other paces the nodes go on by themselves."""
        roster = self._roster
        correct_at = roster.clock() + CLOCK_CORRECTION_SECONDS
        while not self._policy_failure() and not self._has_ended():
            self._tend()
            if not self._broker_is_away():
                if strangers := roster.strangers():
                    roster.readmit(strangers)
                if roster.clock() > correct_at:
                    roster.correct_clocks(list(roster.boots))
                    correct_at = roster.clock() + CLOCK_CORRECTION_SECONDS
            time.sleep(POLL_SECONDS)

    def _has_ended(self) -> bool:
        due = self._schedule.due
        if self._faults.busy or (due is not None and self._roster.clock() < due[-1]):
            return False
        if self._broker_is_away():
            return due is not None or not self._agenda.pending
        return not self._roster.still_replaying()

    def _collect(self) -> None:
        if not self._lockstep and not self._policy_failure():
            self._wait_while(self._roster.still_replaying)
        self._settle(self._control.call(self.name, Finish(), self._everyone), set())
        for node in self._roster.dismiss():
            self._log.degraded.append(f"{self._names[node]} could not deliver all its records")

    def _judge(self) -> None:
        log = self._log
        log.checkpoint = self._trainer.take_checkpoint() if self._learns else None
        log.failure = self._policy_failure() or log.failure or failure_of_requests(log)
        observed = Observed(
            lost=self._lost,
            undeployed=self._testbed.unreachable,
            taken=self._testbed.taken_by_others,
            late=self._recorder.late,
            shed=self._trainer.shed if self._learns else 0,
            unreadable=self._control.connection.bad_messages - self._unreadable_before,
            events=self._run.playbook.events,
            missed_events=self._missed_events,
        )
        log.degraded += degradations(log, observed)
        log.degraded += provider_shortfalls(log.nodes, self._testbed.facts()["nodes"])
        for link in self._testbed.links:
            log.nodes[link.node].relayed += [link.source] * link.relayed
        log.degraded += dict.fromkeys(self._faults.problems)

    def _settle(self, replies: Mapping[int, Reply], stirred: set[int]) -> None:
        """A broker passes messages on in order, so a node that replies has handled all that came before."""
        settled = set(replies)
        while True:
            for node in (node for node, reply in replies.items() if reply.shared_summary):
                stirred |= self._roster.boots.keys() & self._reach.summary_peers(node)
            self._train_on_reports_of(settled)
            stirred, self._answered = stirred | self._answered, set()
            stirred.update(node for node, reports in enumerate(self._held_reports) if reports)
            if not stirred:
                return
            replies = self._control.call(self.name, Settle(self._position), stirred)
            settled, stirred = stirred, set()

    def _train_on_reports_of(self, nodes: set[int]) -> None:
        """Nodes that hear one summary report at once. What is learnt must not depend on which is faster."""
        for node in sorted(nodes):
            while self._held_reports[node]:
                self._trainer.submit(node, self._held_reports[node].popleft())
        while not self._trainer.wait_until_idle(PROGRESS_SECONDS):
            self._tend()

    def _wait_while(self, condition: Callable[[], bool]) -> None:
        while condition():
            self._tend()
            self._control.check_broker()
            time.sleep(POLL_SECONDS)

    def _tend(self) -> bool:
        """Start the events that are due, and show progress. True if there was an event."""
        seconds, agenda = self._roster.clock(), self._agenda
        events = agenda.take_due(seconds, self._requests_done())
        if not events and self._broker_is_away() and not self._faults.busy and agenda.pending:
            # Requests are not counted without a broker, so an event that waits for a count goes now.
            counts = [event.at_request for event in agenda.pending]
            events = [] if None in counts else agenda.take_due(seconds, min(filter(None, counts), default=0))
        events += self._faults.repairs()
        for event in events:
            self._log.happenings.append(Happening(seconds, self._requests_done(), event.action, event.target))
            self._observer.notice(f"{seconds:.1f} s: {event.action} {event.target}")
            self._faults.begin(event)
        if time.monotonic() >= self._progress_at:
            self._show_progress()
        return bool(events)

    def _show_progress(self) -> None:
        self._progress_at = time.monotonic() + PROGRESS_SECONDS
        for node, name in enumerate(self._names):
            if self._control.nodes[node].has_a_double:
                raise RunError(
                    f"two agents respond as {name}: a copy of its SD card is running in another board, or "
                    "its former board is back. Add that board to the inventory and deploy, or switch it off"
                )
            self._log.nodes[name].alive = alive = self._control.alive(node)
            if not alive:
                self._lost.add(name)
        if not self._is_over:
            self._log.seconds = max(self._roster.clock(), 0.0)
        self._observer.progress(self._log, self._request())

    def _policy_failure(self) -> str | None:
        return self._recorder.policy_failure or (self._trainer.failure if self._learns else None)

    def _broker_is_away(self) -> bool:
        return not self._control.connected or "broker" in self._faults.partitioned

    def _request(self) -> int:
        """How far the run has got, in rows."""
        return self._position if self._lockstep else self._recorder.done

    def _requests_done(self) -> int:
        if self._lockstep:
            return int(self._schedule.firsts.searchsorted(self._position))
        return self._recorder.done - self._recorder.later_slices
