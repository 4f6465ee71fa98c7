"""The threads of a field campaign, so that no slow node, trainer or deploy holds up the rest."""

import threading
import time
from collections.abc import Callable

from orchestrator.field.channels import Mqtt, Ssh
from orchestrator.field.collector import Base, Collector
from orchestrator.live.driver import LiveDriver


class Crew:
    def __init__(self, base: Base, driver: LiveDriver) -> None:
        self.collectors: list[Collector] = []  # the inventory's nodes in order, and then those that have left
        self._base, self._driver = base, driver
        self._is_over = threading.Event()
        self._helpers: list[threading.Thread] = []
        self._error: Exception | None = None

    def collect_for_good(self, node: str) -> None:
        """From a node that leaves, before a deploy takes its container away or gives its board to another."""
        collector = self._collector(node, None)
        while not collector.visit():
            pass

    def start_collecting(self, roster: list[str]) -> None:
        ledger, control, up_to = self._base.ledger, self._driver.control, self._base.store.collected.up_to
        for index, node in enumerate(roster):
            self.collectors.append(self._collector(node, Mqtt(control, node, index, ledger.campaign)))
        for node, times in ledger.members.items():
            if node not in roster and up_to.get(node, -1.0) < times[-1][1]:
                self.collectors.append(self._collector(node, None))
        for collector in self.collectors:
            self._thread(collector.keep_in_touch)

    def start(self, job: Callable[[threading.Event], None]) -> None:
        """It must return once the event is set."""
        self._helpers.append(self._thread(job))

    def wake(self) -> None:
        for collector in self.collectors:
            collector.wake()

    def check(self) -> None:
        """Raises what any of the threads has."""
        if self._error:
            raise self._error

    def wait_for(self, is_ready: Callable[[Collector], bool], seconds: float) -> None:
        """Of the nodes that the deploy has reached."""
        deadline, unreachable = time.monotonic() + seconds, self._driver.testbed.unreachable
        awaited = [each for each in self.collectors if not each.has_left and each.node not in unreachable]
        self.wake()
        while not all(map(is_ready, awaited)) and time.monotonic() < deadline:
            self.check()
            time.sleep(0.02)

    def call_off(self) -> None:
        self._is_over.set()
        self.wake()

    def finish(self) -> None:
        """Collectors are not waited for: one may be waiting for a dead board."""
        self.call_off()
        for helper in self._helpers:
            helper.join()
        self.check()

    def _collector(self, node: str, mqtt: Mqtt | None) -> Collector:
        return Collector(node, self._base, mqtt, Ssh(self._driver.testbed, node, self._base.ledger.campaign))

    def _thread(self, job: Callable[[threading.Event], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                job(self._is_over)
            except Exception as error:  # for `check`
                self._error = error

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread
