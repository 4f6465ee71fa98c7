"""Which decision a request rewards. Each kind of credit gathers a node's decisions into reports.

A decision is its state, the key that each possible action drops, and the action taken. Traffic is counted in
mean request sizes.
"""

from __future__ import annotations

from collections import deque
from itertools import repeat

import numpy as np

from agent_node.policy import Node


class Credit:
    def __init__(self, node: Node, batch: int) -> None:
        self._node, self._batch = node, batch
        self._requests = self._bytes = 0

    def on_request(self, key: str, size: int, is_hit: bool) -> None:
        self._requests += 1
        self._bytes += size

    def on_decision(self, state: np.ndarray, keys: list[str], action: int) -> None:
        raise NotImplementedError


class LatestDecision(Credit):
    """The paper's: the traffic of a hit rewards the decision before it."""

    def __init__(self, node: Node, batch: int) -> None:
        super().__init__(node, batch)
        self._decisions: list[tuple[np.ndarray, int, int]] = []  # state, filled slots, action
        self._rewards: list[float] = []

    def on_request(self, key: str, size: int, is_hit: bool) -> None:
        super().on_request(key, size, is_hit)
        if is_hit and self._rewards:
            self._rewards[-1] += size * self._requests / max(self._bytes, 1)

    def on_decision(self, state: np.ndarray, keys: list[str], action: int) -> None:
        self._decisions.append((state, len(keys) - 1, action))
        if len(self._decisions) > self._batch:
            states, fills, actions = map(np.array, zip(*self._decisions))
            self._node.report(
                {
                    "states": states.astype(np.float16),
                    "filled": fills[:-1].astype(np.int64),
                    "actions": actions[:-1].astype(np.int64),
                    "rewards": np.array(self._rewards, np.float32),
                }
            )
            del self._decisions[:-1], self._rewards[:]
        self._rewards.append(0.0)


class EachObject(Credit):
    """Every action is charged the traffic, in the next `horizon` requests, for the object that it drops.

    Requests do not depend on what is cached, so that is known for the actions that were not taken too.
    """

    def __init__(self, node: Node, batch: int, horizon: int) -> None:
        super().__init__(node, batch)
        self._horizon = horizon
        self._window: deque[tuple[str, int]] = deque()  # the last `horizon` requests
        self._traffic: dict[str, int] = {}  # their bytes, by key
        self._waiting: deque[tuple[int, np.ndarray, list[str]]] = deque()  # the horizon's end, state, keys
        self._settled: list[tuple[np.ndarray, int, np.ndarray]] = []  # state, filled slots, charges

    def on_request(self, key: str, size: int, is_hit: bool) -> None:
        super().on_request(key, size, is_hit)
        traffic = self._traffic
        self._window.append((key, size))
        traffic[key] = traffic.get(key, 0) + size
        if len(self._window) > self._horizon:
            key, size = self._window.popleft()
            if left := traffic.pop(key, 0) - size:
                traffic[key] = left
        while self._waiting and self._waiting[0][0] <= self._requests:
            self._settle(*self._waiting.popleft()[1:])

    def on_decision(self, state: np.ndarray, keys: list[str], action: int) -> None:
        self._waiting.append((self._requests + self._horizon, state, keys))

    def _settle(self, state: np.ndarray, keys: list[str]) -> None:
        charges = np.zeros(len(state), np.float32)
        charges[: len(keys)] = list(map(self._traffic.get, keys, repeat(0)))
        self._settled.append((state, len(keys) - 1, charges))
        if len(self._settled) == self._batch:
            states, fills, charges = map(np.array, zip(*self._settled))
            rewards = charges * np.float32(-self._requests / max(self._bytes, 1))
            self._node.report(
                {"states": states.astype(np.float16), "filled": fills.astype(np.int64), "rewards": rewards}
            )
            self._settled.clear()
