"""Notes when each fault really struck. A playbook's time says only when it was due."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from harness.chaos.faults import Action
from orchestrator.live.driver import LiveDriver
from orchestrator.live.remote_trainer import RemoteTrainer


class Stopwatch:
    def __init__(self) -> None:
        self.actions: list[Action] = []

    @contextmanager
    def timing(self, name: str, target: str) -> Iterator[None]:
        began = time.time()
        yield
        self.actions.append(Action(name, target, began, time.time()))

    @contextmanager
    def timing_events(self, driver: LiveDriver) -> Iterator[None]:
        testbed, network = driver.testbed, driver.testbed.network
        with ExitStack() as stack:
            for owner, name in (
                (testbed, "kill"),
                (testbed, "restart"),
                (network, "partition"),
                (network, "heal"),
            ):
                stack.enter_context(mock.patch.object(owner, name, self._timed(name, getattr(owner, name))))
            restart = self._timed("restart", RemoteTrainer.restart, "trainer")
            stack.enter_context(mock.patch.object(RemoteTrainer, "restart", restart))
            yield

    def _timed(self, name: str, function: Callable[..., None], target: str = "") -> Callable[..., None]:
        def call(*arguments: str) -> None:
            with self.timing(name, target or arguments[0]):
                function(*arguments)

        return call
