"""Attends the testbed for one turn: shapes its links, carries out its events, and notes what is amiss."""

import time
from collections.abc import Callable

from agent_node.control.messages import DropHandedOver, SetMembers
from orchestrator.config.events import Event
from orchestrator.config.units import spoken
from orchestrator.field import plans
from orchestrator.field.ledger import Ledger
from orchestrator.live.driver import LiveDriver
from orchestrator.live.faults import Faults
from orchestrator.runs.field_log import Milestone
from orchestrator.runs.run import Run

LATE_SECONDS = 10.0


def absent_nodes(ledger: Ledger, name: str, run: Run) -> list[int]:
    absent = ledger.runs[name].absent
    return (
        run.spec().absent if absent is None else [n for n, node in enumerate(ledger.roster) if node in absent]
    )


class TurnEvents:
    def __init__(
        self, name: str, run: Run, ledger: Ledger, driver: LiveDriver, notice: Callable[[str], None]
    ) -> None:
        self.name = name
        self._run, self._ledger, self._entry = run, ledger, ledger.runs[name]
        self._driver, self._notice = driver, notice
        self._faults = Faults(run, driver.testbed, driver.control, driver.trainer, self._regroup)

    def is_struck(self, target: str) -> bool:
        return target in self._faults.killed or target in self._faults.partitioned

    @property
    def strikes_any(self) -> bool:
        return bool(self._faults.killed or self._faults.partitioned)

    def begin(self, now: float) -> None:
        late = now - max(turn.begin for turn in self._ledger.turns if turn.begin <= now)
        if self._driver.shape(self._run.inventory):
            self._entry.note(*self._driver.link_problems())
            if late > LATE_SECONDS:
                self._entry.note(f"its links may have been shaped up to {spoken(late)} late")
        self._faults.play_series(time.monotonic() - (now - self._ledger.zero_of(self.name)))

    def tend(self, now: float, requests: int) -> None:
        seconds = now - self._ledger.zero_of(self.name)
        for number, event in enumerate(self._run.playbook.events):
            is_missed = event.at is not None and seconds > event.at + LATE_SECONDS
            if number not in self._entry.events_done and event.is_due(seconds, requests) and not is_missed:
                self._entry.events_done.append(number)
                self._ledger.milestones.append(Milestone(now, event.action, event.target))
                self._notice(f"{seconds:.1f} s: {event.action} {event.target}")
                self._faults.begin(event)
        if not self._faults.busy:
            self._entry.note(*self._faults.problems)
        for node, state in zip(self._ledger.roster, self._driver.control.nodes, strict=True):
            if state.has_a_double:
                self._entry.note(
                    f"two agents responded as {node}: a copy of its SD card is running in another board"
                )
        for node in self._driver.testbed.taken_by_others:
            self._entry.note(f"{node} was shared with another campaign, which took its lease")

    def end(self) -> None:
        """Heals and restarts all."""
        self._faults.mend()
        self._entry.note(*self._faults.problems, *self._driver.testbed.network.strain())

    def _regroup(self, event: Event) -> None:
        roster = self._ledger.roster
        absent = {roster[node] for node in absent_nodes(self._ledger, self.name, self._run)}
        absent = absent | {event.target} if event.leave else absent - {event.target}
        self._entry.absent = sorted(absent)
        plans.revise(self._ledger)  # for an agent that restarts
        members = [number for number, node in enumerate(roster) if node not in absent]
        for command in (SetMembers(members), DropHandedOver()):
            self._driver.control.call(self.name, command, range(len(roster)))
