"""Attends a field campaign, from its start or from wherever the nodes have got to, until its end."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agent_node.field.assignment import Assignment, Order
from agent_node.field.clock import uptime
from orchestrator.config.units import spoken
from orchestrator.field import plans
from orchestrator.field.channels import Mqtt, Ssh
from orchestrator.field.collected import Tally
from orchestrator.field.collector import Base, Collector
from orchestrator.field.events import TurnEvents, absent_nodes
from orchestrator.field.ledger import FOLDER, FOR_EVER, Ledger
from orchestrator.field.segments import ReadingRow
from orchestrator.field.store import Store
from orchestrator.field.timekeeper import Timekeeper
from orchestrator.field.training import Training
from orchestrator.field.upkeep import Upkeep
from orchestrator.field.view import Audience, View
from orchestrator.live.driver import LiveDriver
from orchestrator.live.providers import provider_shortfalls
from orchestrator.results.lock import stop_is_asked
from orchestrator.results.storage import writable
from orchestrator.runs.field_log import Milestone
from orchestrator.runs.run import Run

TICK_SECONDS = 0.25
LEDGER_SECONDS = 30.0
LEAD_SECONDS = 1.0  # for a new timetable to reach the nodes before it begins
ROUND_SECONDS = 10.0  # for nodes that are out of contact, before going on without them
LOADING_SECONDS = 120.0
LEAST_PATIENCE, MOST_PATIENCE = 30.0, 3600.0  # at the end, for a node that has not delivered


class FieldCampaign:
    def __init__(
        self, results: Path, inventory: Path, runs: list[Run], driver: LiveDriver, audience: Audience
    ):
        """`runs` are those that the folder lacks, in the order of their first turns."""
        self._results, self._runs, self._driver, self._audience = results, runs, driver, audience
        self.ledger = ledger = Ledger.read(results) or Ledger()
        ledger.inventory, ledger.mode = inventory.absolute(), driver.testbed.mode
        with writable(results):
            self.store = Store(results / FOLDER)
        self._time = Timekeeper(ledger, self.store.collected.latest)
        self._view = View(self.store, audience.notice)
        self._base = Base(ledger, self.store, self._time, audience.notice, self._hear)
        self._base.is_left_alone = self._is_struck
        self._named: dict[str, Run] = {}
        self._collectors: list[Collector] = []
        self._events: TurnEvents | None = None
        self._training: Training | None = None
        self._is_over, self._is_collected = threading.Event(), threading.Event()
        self._threads: list[threading.Thread] = []
        self._error: BaseException | None = None  # of a thread
        self._saved: tuple[object, float] = None, 0.0

    def attend(self, on_deployed: Callable[[], None]) -> None:
        """If this is interrupted, the nodes go on."""
        self._part_with(plans.take_leave(self.ledger, self._runs, self._time.now()))
        self._driver.testbed.is_patient = self.ledger.began is not None
        with self._driver:
            on_deployed()
            try:
                self._take_stock()
                self._settle_the_plan()
                while self._time.now() < self.ledger.end:
                    self._tick()
                self._wind_up()
            finally:
                self._is_over.set()
                self._is_collected.set()
                if self._training:
                    self._training.keep_what_there_is()
                self._save()

    # The start.

    def _part_with(self, leaving: list[str]) -> None:
        """A container's records would go with it, so they are fetched before the deploy."""
        for node in leaving:
            self._audience.notice(f"{node} leaves the campaign. What it has recorded is kept")
            collector = Collector(node, self._base, None, self._ssh(node))
            while self._driver.testbed.is_container(node) and not collector.visit():
                pass
        if leaving:
            self._save()

    def _take_stock(self) -> None:
        """Hears from the nodes before anything is decided: they may know the time better."""
        ledger, control, roster = self.ledger, self._driver.control, list(self._runs[0].inventory.nodes)
        for index, node in enumerate(roster):
            mqtt = Mqtt(control, node, index, ledger.campaign)
            self._collectors.append(Collector(node, self._base, mqtt, self._ssh(node)))
        for node, times in ledger.members.items():
            if node not in roster and self.store.collected.up_to.get(node, -1.0) < times[-1][1]:
                self._collectors.append(Collector(node, self._base, None, self._ssh(node)))
        for collector in self._collectors:
            self._in_a_thread(collector.keep_in_touch, self._is_collected)
        self._await(lambda each: each.visits > 0, ROUND_SECONDS)
        if ledger.end >= FOR_EVER:  # the first release began it, and its agents' records tell the time
            self._await(lambda each: each.visits > 0 and not (each.way and each.backlog), FOR_EVER)
            self._time.settle(self.store.collected.latest)
        elif ledger.began is not None:
            self._time.settle(self._time.now())

    def _settle_the_plan(self) -> None:
        ledger, driver, notice = self.ledger, self._driver, self._audience.notice
        if away := self._time.attend():
            notice(f"the nodes have carried the campaign for {spoken(away)}")
        for text in plans.adopt(ledger, self._runs, self._time.now()):
            notice(text)
        ledger.has_ended, ledger.undelivered = False, {}
        self._named = plans.runs_by_name(ledger, self._runs)
        self._training = training = Training(
            ledger, self.store.folder, self._named, driver.trainer, driver.control
        )
        training.is_left_alone, driver.control.on_report = self._is_struck, training.on_report
        self._models = {name: training.models(name) for name in self._named}
        self._note_the_testbed()
        if ledger.began is None:
            plans.revise(ledger)
            self._hand_out()  # with no turns yet, so that loading a policy takes none of their time
            self._time.begin(LEAD_SECONDS)
        now = self._time.now()
        self._lay_out(max(now, 0.0) if now < ledger.end or not ledger.turns else now + LEAD_SECONDS)
        with writable(self._results):
            ledger.write(self.store.folder)
        self._in_a_thread(training.train, self._is_over)
        upkeep = Upkeep(driver, self._collectors, notice)
        upkeep.is_wanted = lambda: not (self._events and self._events.strikes_any)
        self._in_a_thread(upkeep.keep_up, self._is_over)
        self._hand_out()

    def _note_the_testbed(self) -> None:
        problems = self._driver.link_problems() if self._driver.testbed.has_services else []
        for name, entry in self.ledger.current_runs.items():
            if self.ledger.served(name, self._time.now()) < entry.duration:
                entry.note(*problems)
        for link in (link for link in self._driver.testbed.links if link.relayed):
            sources = self.ledger.relayed.setdefault(link.node, [])
            sources += [] if link.source in sources else [link.source]

    def _lay_out(self, now: float) -> None:
        ledger = self.ledger
        if stop_is_asked(self._results) and not ledger.is_stopped:
            ledger.is_stopped = True
            ledger.milestones += [Milestone(now, "stop", "campaign")] if now < ledger.end else []
        plans.lay_out_again(ledger, self._runs, now)
        self._driver.testbed.carry(self._results, ledger.end - now)
        for collector in self._collectors:
            collector.wake()

    def _hand_out(self) -> None:
        self._base.assignment = self._assignment
        for collector in self._collectors:
            collector.wake()
        self._await(lambda each: each.version == self.ledger.version or not each.way, LOADING_SECONDS)

    def _assignment(self, node: str, kernel: str, offset: float) -> bytes:
        ledger, index = self.ledger, self.ledger.roster.index(node)
        version = ledger.version  # first, so that a change meanwhile is sent again
        orders = {
            name: Order(
                replace(run.spec(), absent=absent_nodes(ledger, name, run)), self._models[name][index]
            )
            for name, run in self._named.items()
        }
        turns = [turn for turn in ledger.turns if turn.run in orders]
        return Assignment(ledger.campaign, version, ledger.edition, orders, turns, kernel, offset).encode()

    # Its course.

    def _tick(self) -> None:
        time.sleep(TICK_SECONDS)
        if self._error:
            raise self._error
        ledger = self.ledger
        if away := self._time.attend():
            self._audience.notice(f"this machine was away for {spoken(away)}, and the nodes went on")
        now, tallies = self._time.now(), self.store.collected.tallies
        for name, entry in ledger.current_runs.items():
            entry.failure = entry.failure or tallies.get(name, Tally()).failure
        has_failed = any(ledger.runs[turn.run].failure and turn.end > now for turn in ledger.turns)
        if has_failed or (stop_is_asked(self._results) and not ledger.is_stopped):
            self._lay_out(max(now, 0.0))
        self._change_turn(next((turn.run for turn in ledger.turns if turn.begin <= now < turn.end), None))
        if self._events:
            with self.store.lock:
                requests = tallies.get(self._events.name, Tally()).total
            self._events.tend(now, requests)
        self._show(now)
        marks = ledger.version, len(ledger.milestones)
        if marks != self._saved[0] or time.monotonic() > self._saved[1] + LEDGER_SECONDS:
            self._save()

    def _change_turn(self, name: str | None) -> None:
        assert self._training
        self._training.turn = name
        if self._events and self._events.name != name:
            self._events.end()
            self._events = None
        if name and not self._events:
            run, ledger = self._named[name], self.ledger
            if self._driver.shape(run.inventory):
                late = self._time.now() - ledger.turns_of(name, self._time.now())[-1][0]
                problems = [f"its links were shaped {spoken(late)} late"] if late > ROUND_SECONDS else []
                ledger.runs[name].note(*problems)
            self._events = TurnEvents(name, run, ledger, self._driver, self._audience.notice)

    def _show(self, now: float) -> None:
        ledger, view, control = self.ledger, self._view, self._driver.control
        view.tell_troubles(self._collectors)
        name = next((t.run for t in reversed(ledger.turns) if t.begin <= now and t.run in self._named), None)
        if name is None or self._training is None:
            return
        nodes, entry = view.nodes(name, self._collectors, control), ledger.runs[name]
        share = ledger.served(name, now) / entry.duration
        self._audience.show(self._named[name], share, max(ledger.end - now, 0.0), nodes)
        if now < ledger.end and view.is_sample_due(now):
            readings = view.health(name, round(now, 3), nodes)
            self._tell(readings)
            for (run, node), values in self._training.take_metrics().items():
                readings.append(
                    ReadingRow("learning", run, ledger.roster[node] if node >= 0 else "", now, values)
                )
            self.store.add_readings(readings)
        doubles = (
            node for node, state in zip(ledger.roster, control.nodes, strict=True) if state.has_a_double
        )
        entry.note(
            *(f"two agents responded as {node}: a copy of its card runs elsewhere" for node in doubles)
        )
        entry.note(
            *(f"{node} was leased to another campaign" for node in self._driver.testbed.taken_by_others)
        )

    def _hear(self, readings: list[ReadingRow]) -> None:
        self._view.hear(readings)
        self._tell(readings)

    def _tell(self, readings: list[ReadingRow]) -> None:
        for series, name, node, seconds, values in readings:
            if name in self._named and self.ledger.began is not None:
                zero = self.ledger.zero_of(name)
                row = {"seconds": round(seconds - zero, 3), "node": node, **values}
                self._audience.reading(self._named[name], round(self.ledger.began + zero, 3), series, row)

    # The end.

    def _wind_up(self) -> None:
        ledger, since = self.ledger, uptime()

        def is_done(each: Collector) -> bool:
            if each.idle_at is None:
                return False
            is_told = each.version in (None, ledger.version)
            return each.has_left or (is_told and self._time.at(each.idle_at) >= ledger.end - LEAD_SECONDS)

        while waiting := [
            each for each in self._collectors if not is_done(each) and (each.way or not each.has_left)
        ]:
            self._tick()
            since = max(
                since, uptime() if self.store.trouble else 0.0, *(each.fruitful_at for each in waiting)
            )
            patience = min(max(0.0 if ledger.is_stopped else ledger.end / 10, LEAST_PATIENCE), MOST_PATIENCE)
            if uptime() > since + patience:
                break
        self._change_turn(None)
        self._is_over.set()
        self._is_collected.set()
        for collector in self._collectors:
            collector.wake()
            if not is_done(collector):
                ledger.undelivered[collector.node] = collector.problem or "it has not stopped recording"
        for thread in self._threads[len(self._collectors) :]:
            thread.join()
        self._conclude()
        for collector in (each for each in self._collectors if is_done(each) and not each.has_left):
            collector.release()
        self._driver.testbed.carry(None, 0.0)

    def _conclude(self) -> None:
        ledger, facts = self.ledger, self._driver.facts()["nodes"]
        with self.store.lock, writable(self._results):
            self.store.close()
            for name, entry in ledger.current_runs.items():
                tally = self.store.collected.tallies.get(name, Tally())
                all_failed = tally.total and tally.failed == tally.total
                entry.failure = (
                    entry.failure or tally.failure or ("every request failed" if all_failed else None)
                )
                entry.note(*provider_shortfalls(self.store.collected.node_logs(name), facts))
            ledger.has_ended = True
            ledger.write(self.store.folder)

    # Throughout.

    def _save(self) -> None:
        if self.ledger.began is not None and self.ledger.end < FOR_EVER:
            self.ledger.clock.note()
            with contextlib.suppress(OSError):  # a full disk is told of when records find it
                self.ledger.write(self.store.folder)
                self._saved = (self.ledger.version, len(self.ledger.milestones)), time.monotonic()

    def _await(self, is_ready: Callable[[Collector], bool], seconds: float) -> None:
        deadline, unreachable = time.monotonic() + seconds, self._driver.testbed.unreachable
        awaited = [each for each in self._collectors if not each.has_left and each.node not in unreachable]
        while not all(map(is_ready, awaited)) and time.monotonic() < deadline:
            if self._error:
                raise self._error
            time.sleep(0.02)

    def _in_a_thread(self, job: Callable[[threading.Event], None], until: threading.Event) -> None:
        def guarded() -> None:
            try:
                job(until)
            except Exception as error:  # raised again by the thread that attends
                self._error = error

        self._threads.append(threading.Thread(target=guarded, daemon=True))
        self._threads[-1].start()

    def _is_struck(self, target: str) -> bool:
        return bool((events := self._events) and events.is_struck(target))

    def _ssh(self, node: str) -> Ssh:
        return Ssh(self._driver.testbed, node, self.ledger.campaign)
