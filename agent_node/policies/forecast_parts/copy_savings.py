"""What a copy on one node saves, given the demand for it and who else keeps one."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, Tuple

import numpy as np

from agent_node.cluster import ORIGIN, Cluster

Keepers = Tuple[int, ...]  # the other nodes whose copies can be counted on


class Saved(NamedTuple):
    """What a copy here saves a node: on each byte, and on each request."""

    own: list[float]
    others: list[tuple[int, float, float]]  # of the nodes that it saves anything, each after its column


class CopySavings:
    """A copy's worth is the cost that each of its bytes saves, per request that passes.

    `nodes` lists this node, then those that it may fetch from or that may fetch from it. The demand
    that is not this node's is split among the others by `requests`, their counts in the same order.
    """

    def __init__(self, cluster: Cluster, index: int, objective: str, cooperate: bool) -> None:
        self._cluster = cluster
        self._index = index
        self.nodes = [index, *(cluster.adjacent(index) if cooperate else ())]
        cost, rtt, pace = cluster.links
        if objective == "latency" and rtt.is_zero and pace.is_zero:
            objective = "requests"  # links with no rtt or rate are told apart only by their cost
        # What is paid for a byte, and for a request.
        self._tables = {"bytes": (cost, None), "requests": (None, cost), "latency": (pace, rtt)}[objective]
        self._saved = lru_cache(maxsize=512)(self._saved_by_each)
        self._origin_price = self._price(index, ()).tolist()
        # Sums over the other nodes: what the only copy saves on a byte and on a request, and their demand.
        self._to_others = np.zeros((3, len(self.nodes)))
        self._to_others[2, 1:] = 1
        for column, *saved in self._saved(()).others:
            self._to_others[:2, column] = saved

    def origin_price(self, size: float) -> float:
        """What this node pays for each byte of an object that comes from the origin."""
        return self._origin_price[0] + self._origin_price[1] / size

    def of_one(
        self, here: float, anywhere: float, size: float, requests: list[int], keepers: Keepers
    ) -> float:
        saved = self._saved(keepers)
        worth = here * (saved.own[0] + saved.own[1] / size)
        if anywhere <= here or not saved.others:
            return worth
        total = sum([(requests[n] + 1) * (byte + request / size) for n, byte, request in saved.others])
        return worth + (anywhere - here) * total / (sum(requests) - requests[0] + len(requests) - 1)

    def of_only_copies(self, demand: np.ndarray, sizes: np.ndarray, requests: np.ndarray) -> np.ndarray:
        """As `of_one`, for many objects that have no keepers."""
        here, saved = demand[:, 0], self._saved(())
        own, others = saved.own[0], self._to_others.dot(requests.T + 1.0)
        if self._tables[1]:
            own, others[0] = own + saved.own[1] / sizes, others[0] + others[1] / sizes
        if not saved.others:
            return here * own
        return here * own + np.maximum(demand[:, 1] - here, 0.0) * others[0] / others[2]

    def _saved_by_each(self, keepers: Keepers) -> Saved:
        with_ours = (*keepers, self._index)
        own, *others = [(self._price(n, keepers) - self._price(n, with_ours)).tolist() for n in self.nodes]
        return Saved(
            own, [(n, byte, request) for n, (byte, request) in enumerate(others, 1) if byte or request]
        )

    def _price(self, node: int, holders: Keepers) -> np.ndarray:
        if node in holders:
            return np.zeros(2)
        source = next((other for other in self._cluster.neighbours[node] if other in holders), ORIGIN)
        return np.array([table.between(node, source) if table else 0.0 for table in self._tables], float)
