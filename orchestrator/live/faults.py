"""Does to a live testbed what the playbook's events say, and mends it afterwards."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from orchestrator.config.events import Event
from orchestrator.errors import EdgebedError
from orchestrator.live.control import Control
from orchestrator.live.remote_trainer import RemoteTrainer
from orchestrator.provision.testbed import Testbed
from orchestrator.runs.run import Run

# Longer than a client takes to find a broker that an event has just restarted.
REPAIR_SECONDS = 5.0
LATE_SERIES_SECONDS = 1.0


class Faults:
    def __init__(
        self,
        run: Run,
        testbed: Testbed,
        control: Control,
        trainer: RemoteTrainer,
        regroup: Callable[[Event], None],
    ) -> None:
        self.problems: list[str] = []
        self.killed: set[str] = set()
        self.partitioned: set[str] = set()
        self._run, self._testbed, self._control, self._trainer = run, testbed, control, trainer
        self._regroup = regroup
        self._nodes = {name: node for node, name in enumerate(run.inventory.nodes)}
        self._links_changed = False
        self._connected_at = self._repair_at = time.monotonic()
        self._learns = run.entry.policy.learns
        # A restart takes seconds. It holds up later events on its own target, and no others.
        self._lanes: dict[str, ThreadPoolExecutor] = {}
        self._under_way: list[Future[None]] = []

    @property
    def busy(self) -> bool:
        for finished in [future for future in self._under_way if future.done()]:
            self._under_way.remove(finished)
            finished.result()
        return bool(self._under_way)

    def begin(self, event: Event) -> None:
        lane = "membership" if event.action in ("join", "leave") else f"on {event.target}"
        executor = self._lanes.setdefault(lane, ThreadPoolExecutor(1))
        self._under_way.append(executor.submit(self._apply, event))

    def repairs(self) -> list[Event]:
        """Restarts for a private broker or a trainer that died without an event's asking."""
        if self._control.connected:
            self._connected_at = time.monotonic()
        if time.monotonic() < self._repair_at or self.busy:
            return []
        dead = {
            "broker": not self._run.inventory.broker
            and time.monotonic() > self._connected_at + REPAIR_SECONDS,
            "trainer": self._learns and not self._trainer.running,
        }
        targets = [target for target, is_dead in dead.items() if is_dead and target not in self.killed]
        if targets:
            self._repair_at = time.monotonic() + 6 * REPAIR_SECONDS
            self.problems += [f"the {target} stopped unexpectedly, and was restarted" for target in targets]
        return [Event(at=0, restart=target) for target in targets]

    def play_series(self, start: float | None) -> None:
        """Links' series begin at this time.monotonic(). None holds them at their means."""
        called = time.monotonic()
        try:
            if not self._testbed.network.play_series(start):
                return
        except EdgebedError as error:
            self.problems.append(f"the links did not follow their time series: {error}")
        if start is not None and (late := time.monotonic() - max(start, called)) > LATE_SERIES_SECONDS:
            self.problems.append(
                "the links kept the mean values of their time series, instead of "
                f"following them, for {late:.1f} s"
            )

    def call_off(self) -> None:
        """Waits for the events that have begun, and drops the others."""
        for executor in self._lanes.values():
            executor.shutdown(cancel_futures=True)
        self._lanes, self._under_way = {}, []

    def mend(self) -> None:
        """Heal and restart all, so that spooled records arrive and the next run finds the testbed whole."""
        self.call_off()
        self.play_series(None)
        for target in sorted(self.partitioned):
            self._apply(Event(at=0, heal=target))
        for target in sorted(self.killed - {"trainer"}, key=lambda name: name in self._nodes):
            self._apply(Event(at=0, restart=target))
        if self._links_changed:
            self._testbed.network.apply_links(self._run.inventory)
            self._links_changed = False

    def _apply(self, event: Event) -> None:
        self.problems += self._untouched_links(event)
        try:
            if event.link:
                self._links_changed = True
                self._testbed.network.change_link(event.link)
            elif event.action in ("join", "leave"):
                self._regroup(event)
            else:
                getattr(self, f"_{event.action}")(event.target)
        except EdgebedError as error:
            self.problems.append(f"could not {event.action} {event.target}: {error}")

    def _untouched_links(self, event: Event) -> list[str]:
        """What rides on SSH is not shaped."""
        return [
            f"the event `{event.action}: {event.target}` did not affect the relayed link from "
            f"{link.node} to {link.source}"
            for link in self._testbed.links
            for ends in [(link.node, link.source)]
            if link.relayed and (event.link.touches(*ends) if event.link else event.partition in ends)
        ]

    def _kill(self, target: str) -> None:
        self.killed.add(target)
        if target == "trainer":
            self._trainer.kill()
        else:
            self._testbed.kill(target)
        if target in self._nodes:
            self._control.give_up(self._nodes[target])

    def _restart(self, target: str) -> None:
        if target != "trainer":
            self._testbed.restart(target)
        elif self._learns:
            self._trainer.restart(self._run)
        if target == "broker":
            self._connected_at = time.monotonic()
        self.killed.discard(target)
        self._expect(target)

    def _partition(self, target: str) -> None:
        """The trainer has no link of its own: the run stops passing it reports."""
        if target != "trainer":
            self._testbed.network.partition(target)
        self.partitioned.add(target)
        if target in self._nodes:
            self._control.give_up(self._nodes[target])

    def _heal(self, target: str) -> None:
        if target != "trainer":
            self._testbed.network.heal(target)
        self.partitioned.discard(target)
        self._expect(target)

    def _expect(self, target: str) -> None:
        affected = self._nodes if target == "broker" else [target]
        down = self.killed | self.partitioned
        self._control.expect(
            self._nodes[name] for name in affected if name in self._nodes and name not in down
        )
