"""Keeps a field campaign's testbed whole: restarts its services, and deploys again when that would help."""

import threading
import time
from collections.abc import Callable

from orchestrator.errors import EdgebedError
from orchestrator.field.collector import Collector
from orchestrator.live.driver import LiveDriver

# Longer than an agent takes to find a broker that is back.
CUT_OFF_SECONDS = 15.0
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 15.0, 900.0


class Upkeep:
    def __init__(
        self, driver: LiveDriver, collectors: list[Collector], notice: Callable[[str], None]
    ) -> None:
        self.is_wanted: Callable[[], bool] = lambda: True  # not while events hold something down on purpose
        self._driver, self._testbed, self._notice = driver, driver.testbed, notice
        self._collectors = [collector for collector in collectors if not collector.has_left]
        self._connected_at = time.monotonic()
        self._tried: set[str] = set()  # the needs that the last deploy was for
        self._retry_at, self._pause = 0.0, FIRST_RETRY_SECONDS

    def keep_up(self, is_over: threading.Event) -> None:
        while not is_over.wait(1.0):
            if not self._driver.control.connected:
                self._connected_at = time.monotonic()
            try:
                if self.is_wanted():
                    for service in self._testbed.revive_services():
                        self._notice(f"warning: the {service} had stopped, and is being restarted")
                    self._deploy_for(self._needs())
            except EdgebedError as error:
                self._notice(f"warning: {error}")
                is_over.wait(FIRST_RETRY_SECONDS)

    def _needs(self) -> dict[str, str]:
        """What a deploy might mend, each with the reason to tell."""
        testbed, needs = self._testbed, {}
        if addresses := testbed.new_addresses():
            needs[f"addresses {addresses}"] = "this machine has a new address"
        if not testbed.has_services:
            needs["services"] = "the testbed is not up"
        for each in self._collectors:
            node, since = each.node, each.cut_off_since
            if since and time.monotonic() > max(since, self._connected_at) + CUT_OFF_SECONDS:
                needs[f"broker {node}"] = f"{node} responds over SSH, but not over MQTT"
            elif each.way and (node in testbed.unreachable or each.is_outdated):
                needs[f"back {node}"] = f"{node} is back"
            elif not testbed.has_node(node):
                needs[f"new {node}"] = f"{node} has not been deployed"
        return needs

    def _deploy_for(self, needs: dict[str, str]) -> None:
        if not needs or needs.keys() - self._tried:
            self._retry_at, self._pause = 0.0, FIRST_RETRY_SECONDS
        self._tried = set(needs)
        if needs and time.monotonic() >= self._retry_at:
            self._notice(f"deploying again: {'; '.join(needs.values())}")
            try:
                self._driver.deploy_again()
            finally:
                self._retry_at = time.monotonic() + self._pause
                self._pause = min(2 * self._pause, LAST_RETRY_SECONDS)
                for collector in self._collectors:
                    collector.wake()
