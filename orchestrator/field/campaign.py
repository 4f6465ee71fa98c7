"""Attends a field campaign, from its start or from wherever the nodes have got to, until its end."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agent_node.field.assignment import Assignment, Order
from agent_node.policy import Payload
from emulation.linux.process import wait_until
from orchestrator.config.units import spoken
from orchestrator.errors import InputError
from orchestrator.field import plans
from orchestrator.field.channels import LOADING_SECONDS
from orchestrator.field.collected import Tally
from orchestrator.field.collector import Base
from orchestrator.field.crew import Crew
from orchestrator.field.ending import Ending
from orchestrator.field.events import TurnEvents, absent_nodes
from orchestrator.field.ledger import FOLDER, FOR_EVER, Ledger
from orchestrator.field.store import Store
from orchestrator.field.timekeeper import Timekeeper
from orchestrator.field.timetable import SHORTEST
from orchestrator.field.training import Training
from orchestrator.field.upkeep import Upkeep
from orchestrator.field.view import Audience, View
from orchestrator.live.driver import LiveDriver
from orchestrator.results.lock import stop_is_asked
from orchestrator.results.storage import writable
from orchestrator.runs.field_log import Milestone
from orchestrator.runs.run import Run

TICK_SECONDS = 0.25
LEDGER_SECONDS = 30.0
LEAD_SECONDS = 1.0  # for a new timetable to reach the nodes before it begins
ROUND_SECONDS = 10.0  # for nodes that are out of contact, before going on without them


class FieldCampaign:
    def __init__(
        self, results: Path, inventory: Path, runs: list[Run], driver: LiveDriver, audience: Audience
    ) -> None:
        """`runs` are those that the folder lacks, in the order of their first turns."""
        self._results, self._runs, self._driver, self._notice = results, runs, driver, audience.notice
        self.ledger = ledger = Ledger.read(results) or Ledger()
        ledger.inventory, ledger.mode = inventory.resolve(), driver.testbed.mode
        with writable(results):
            self.store = Store(results / FOLDER)
        self._time = Timekeeper(ledger, self.store.collected.latest)
        self._named: dict[str, Run] = {}  # by their names in the ledger
        self._models: dict[str, list[dict[str, Payload]]] = {}  # likewise, and by node
        self._view = View(ledger, self.store, self._named, audience)
        self._base = Base(ledger, self.store, self._time, audience.notice, self._view.hear)
        self._base.is_left_alone = self._is_struck
        self._crew = Crew(self._base, driver)
        self._training = Training(ledger, self.store.folder, self._named, driver)
        self._training.is_left_alone = self._is_struck
        self._events: TurnEvents | None = None
        self._saved: tuple[object, float] = None, 0.0  # a mark of the ledger as it was, and when

    def attend(self, on_deployed: Callable[[], None]) -> None:
        """If this is interrupted, the nodes go on."""
        self._part_with_former_nodes()
        self._driver.testbed.is_patient = self.ledger.began is not None
        with self._driver:
            on_deployed()
            try:
                self._take_stock()
                self._settle_the_plan()
                while self._time.now() < self.ledger.end:
                    self._tick()
                ending = Ending(self._base, self._crew, self._tick)
                self._change_turn(None)
                ending.await_records()
                ending.let_clients_finish()
                ending.conclude(self._driver.testbed)
            finally:
                self._crew.call_off()
                self._training.keep_what_there_is()
                self._change_turn(None)
                self._save()

    def _part_with_former_nodes(self) -> None:
        for node in plans.take_leave(self.ledger, self._runs, self._time.now()):
            self._notice(f"{node} leaves the campaign. What it has recorded is kept")
            self._crew.collect_for_good(node)
            if self.store.trouble:
                raise InputError(
                    f"{self._results}: cannot write there: {self.store.trouble}. Fix "
                    "that, and run the command again"
                )
        self._save()

    def _take_stock(self) -> None:
        """Hears from the nodes before anything is decided: they may know the time better."""
        self._crew.start_collecting(list(self._runs[0].inventory.nodes))
        self._crew.wait_for(lambda each: each.visits > 0, ROUND_SECONDS)
        if self.ledger.end >= FOR_EVER:  # the first release began it, and only its records tell the time
            self._crew.wait_for(lambda each: each.visits > 0 and not (each.way and each.backlog), FOR_EVER)
            self._time.settle(self.store.collected.latest)
        elif self.ledger.began is not None:
            wait_until(lambda: self._time.is_sure, ROUND_SECONDS)
            self._time.settle()

    def _settle_the_plan(self) -> None:
        ledger, away = self.ledger, self._time.attend()
        for text in plans.adopt(ledger, self._runs, self._time.now()):
            self._notice(text)
        if away:
            self._notice(f"the nodes have run the campaign without the orchestrator for {spoken(away)}")
        ledger.has_ended, ledger.undelivered = False, {}
        self._named |= plans.runs_by_name(ledger, self._runs)
        self._models |= {name: self._training.models(name, self._time.now()) for name in self._named}
        for name, run in self._named.items():
            if failure := ledger.runs[name].failure:
                self._notice(f"{run.label} will not be run: {failure}")
        self._note_the_links(was_away=away > 0)
        plans.admit(ledger, self._time.now())
        if ledger.began is None:
            plans.revise(ledger)
            self._hand_out()  # with no turns yet, so that loading a policy takes none of their time
            self._base.assignment = None
            self._time.begin(LEAD_SECONDS)
        now = self._time.now()
        begin = max(now, 0.0) if now < ledger.end else now + LEAD_SECONDS
        self._lay_out(begin)
        with writable(self._results):
            ledger.write(self.store.folder)
        upkeep = Upkeep(self._driver, self._crew.collectors, self._notice)
        upkeep.is_wanted = lambda: not ((events := self._events) and events.strikes_any)
        self._crew.start(upkeep.keep_up)
        self._crew.start(self._training.train)
        self._hand_out()
        if begin < ledger.end:  # the live view's first rows say that clients may come
            time.sleep(max(begin - self._time.now(), 0.0) + TICK_SECONDS)

    def _note_the_links(self, *, was_away: bool) -> None:
        ledger, testbed, now = self.ledger, self._driver.testbed, self._time.now()
        problems = self._driver.link_problems() if testbed.surveys else []
        if was_away and any(node.shape for node in testbed.inventory.nodes.values()):
            problems = [*problems, "the boards' links were not shaped while the orchestrator was away"]
        since = ledger.absences[-1][0] if was_away else now
        for name, entry in ledger.current_runs.items():
            if ledger.served(name, since) < entry.duration:
                entry.note(*problems)
        for link in (link for link in testbed.links if link.relayed):
            ledger.relayed[link.node] = sorted({*ledger.relayed.get(link.node, ()), link.source})

    def _lay_out(self, now: float) -> None:
        ledger, now = self.ledger, max(now, 0.0)
        if stop_is_asked(self._results) and not ledger.is_stopped:
            ledger.is_stopped = True
            ledger.milestones += [Milestone(now, "stop", "campaign")] if now < ledger.end else []
        plans.lay_out_again(ledger, self._runs, now)
        self._driver.testbed.carry(self._results, ledger.end - now)
        self._crew.wake()

    def _hand_out(self) -> None:
        self._base.assignment = self._assignment
        self._crew.wait_for(lambda each: each.version == self.ledger.version or not each.way, LOADING_SECONDS)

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

    def _tick(self) -> None:
        self._crew.check()
        ledger = self.ledger
        if away := self._time.attend():
            self._notice(f"this machine was away for {spoken(away)}, and the nodes continued without it")
        now, tallies = self._time.now(), self.store.collected.tallies
        for name, entry in ledger.current_runs.items():
            entry.failure = entry.failure or tallies.get(name, Tally()).failure
        has_failed = any(ledger.runs[turn.run].failure and turn.end > now + SHORTEST for turn in ledger.turns)
        if has_failed or (stop_is_asked(self._results) and not ledger.is_stopped):
            self._lay_out(now)
        self._change_turn(next((turn.run for turn in ledger.turns if turn.begin <= now < turn.end), None))
        if self._events:
            with self.store.lock:
                requests = tallies.get(self._events.name, Tally()).total
            self._events.tend(now, requests)
        self._view.show(now, self._crew.collectors, self._driver.control, self._training.take_metrics)
        if self._saved[0] != self._mark() or time.monotonic() > self._saved[1] + LEDGER_SECONDS:
            self._save()
        time.sleep(TICK_SECONDS)

    def _change_turn(self, name: str | None) -> None:
        self._training.turn = name
        if self._events and self._events.name != name:
            self._events.end()
            self._events = None
        if name and not self._events:
            self._events = TurnEvents(name, self._named[name], self.ledger, self._driver, self._notice)
            self._events.begin(self._time.now())

    def _is_struck(self, target: str) -> bool:
        return bool((events := self._events) and events.is_struck(target))

    def _mark(self) -> object:
        return self.ledger.version, len(self.ledger.milestones)

    def _save(self) -> None:
        if self.ledger.began is not None and self.ledger.end < FOR_EVER:
            self.ledger.clock.note()
            with contextlib.suppress(OSError):  # a full disk is told of when records find it
                self.ledger.write(self.store.folder)
                self._saved = self._mark(), time.monotonic()
