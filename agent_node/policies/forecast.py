"""Learns demand, and computes cooperation: a copy is worth the cost that it is expected to save."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from agent_node.cluster import ORIGIN
from agent_node.policies.forecast_parts.copy_savings import CopySavings, Keepers
from agent_node.policies.forecast_parts.demand_forecaster import DemandForecaster
from agent_node.policies.forecast_parts.demand_history import SIZE, DemandHistory, fingerprint
from agent_node.policies.forecast_parts.demand_reports import DemandReports
from agent_node.policies.forecast_parts.shortlist import Shortlist
from agent_node.policy import Node, Payload, Policy

# Reviews follow the cache's turnover: an eviction brings the next one as much nearer as ten requests do.
REVIEW_EVERY = 96  # of the node's own requests, while nothing is evicted
EVICTION_WEIGHT = 10
REQUESTS_AN_OBJECT = 2  # a cache of few objects goes stale sooner, and is reviewed after this many for each
MARGINAL_SHARE = 0.05  # the copy that tops this share of the cheapest bytes is the marginal one


@dataclass
class ForecastOptions:
    objective: Literal["bytes", "requests", "latency"] = field(
        default="bytes",
        metadata={"help": "what to lower: link cost per byte, link cost per request, or mean latency"},
    )
    cooperate: bool = field(
        default=True, metadata={"help": "false values each copy as if this were the only node"}
    )
    share_every: int = field(default=16, metadata={"help": "a node's requests in each summary that it sends"})
    history: int = field(default=50_000, metadata={"help": "objects remembered beyond those that are held"})

    def __post_init__(self) -> None:
        if not 1 <= self.share_every <= 10_000:
            raise ValueError("share_every must be from 1 to 10000")
        if self.history < 1:
            raise ValueError("history must be at least 1")


class Forecast(Policy):
    """Forecasts each object's next request, here and nearby, and keeps the copies that save the most."""

    name = "forecast"
    learns = True
    summary_hops = 1
    Options = ForecastOptions

    def __init__(self, node: Node, options: ForecastOptions) -> None:
        super().__init__(node, options)
        cooperate = options.cooperate and node.route in ("neighbours", "exclusive")
        self.savings = CopySavings(node.cluster, node.index, options.objective, cooperate)
        self.columns = {other: column for column, other in enumerate(self.savings.nodes)}
        self.alone = len(self.columns) == 1
        self.rows: dict[str, int] = {}  # of the held keys
        self.history = DemandHistory(options.history, len(self.columns), self.rows.values())
        self.forecaster = DemandForecaster(node)
        self.reports = DemandReports(node, self.history)
        self.shortlist = Shortlist(node.capacity, node.contents)
        self._unshared: list[int] = []  # in pairs: fingerprint, count
        self._counted_on: dict[str, Keepers] = {}  # at the last review, for the keys that had any
        self._since_review, self._review_after = 0, REVIEW_EVERY
        self._victims: list[str] = []
        self._missed_row = 0

    def on_hit(self, key: str, size: int) -> None:
        self.shortlist.worth.pop(key, None)
        self._note_request(key, size, False)

    def on_miss(self, key: str, size: int, source: int) -> None:
        self._missed_row = self._note_request(key, size, source == ORIGIN)

    def on_peer_hit(self, key: str, size: int) -> None:
        self.shortlist.worth.pop(key, None)  # the neighbour's summary will count the request

    def on_summary(self, sender: int, payload: Payload) -> None:
        if sender in self.columns:
            marks, counts = payload["requests"].T.tolist()
            self.history.hear(self.columns[sender], marks, counts)
            self.reports.requested_elsewhere(marks)

    def on_feedback(self, payload: Payload) -> None:
        self.reports.effort = payload.get("effort", 1.0)

    def admit(self, key: str, size: int) -> bool:
        row = self._missed_row
        features = self.history.features(row)
        self.reports.sample_newcomer(row, features)
        shortfall = self.node.used + size - self.node.capacity
        if shortfall <= 0:
            return True
        if self._since_review >= self._review_after or not self.shortlist.worth:
            self._review()
        here, anywhere = self.forecaster.of_one(features, size)
        holders = () if self.alone else tuple(self.node.holders(key))
        worth = self.savings.of_one(here, anywhere, size + 1, self.history.requests_for(row), holders)
        if worth <= self.shortlist.least_worth:
            return False
        if self.shortlist.is_too_short_for(shortfall):
            self._review(shortfall)
        victims = self.shortlist.victims(shortfall, worth)
        if victims and any(map(self._lost_a_keeper, victims)):
            self._review(shortfall)
            victims = self.shortlist.victims(shortfall, worth)
        self._victims = victims or []
        return victims is not None

    def victim(self) -> str:
        while self._victims:
            key = self._victims.pop()
            if key in self.rows:
                return key
        if not self.shortlist.worth or self._lost_a_keeper(next(iter(self.shortlist.worth))):
            self._review()
        return next(iter(self.shortlist.worth))

    def on_insert(self, key: str, size: int) -> None:
        self.rows[key] = row = self.history.row(fingerprint(key))
        self.history.table[row, SIZE] = size
        self.shortlist.add(key, size)

    def on_remove(self, key: str, size: int) -> None:
        del self.rows[key]
        self.shortlist.remove(key)
        self._since_review += EVICTION_WEIGHT

    def _note_request(self, key: str, size: int, from_origin: bool) -> int:
        mark = fingerprint(key)
        row = self.history.add_request(mark, size, self.node.now, from_origin)
        self.forecaster.count(size)
        self.reports.requested_here(mark)
        self._since_review += 1
        if not self.alone:
            self._unshared += mark, self.history.count_own(row)
            if len(self._unshared) >= 2 * self.options.share_every:
                requests, self._unshared = np.array(self._unshared, np.uint32).reshape(-1, 2), []
                # The first release's agents need a price.
                self.node.share({"requests": requests, "price": 0.0})
        return row

    def _keepers(self, holders: list[int], requests: list[int]) -> Keepers:
        """The holders that outrank this node by their requests for an object.

        A count that was heard is never above the true one, so of two holders at most one counts on the
        other, however stale the summaries. A node with no count has restarted, and counts on nobody.
        """
        own = (requests[0], self.node.index)
        keepers: Keepers = ()
        for other in holders if requests[0] else ():
            if (requests[self.columns[other]], other) > own:
                keepers += (other,)
        return keepers

    def _lost_a_keeper(self, key: str) -> bool:
        return key in self._counted_on and not set(self._counted_on[key]).issubset(self.node.holders(key))

    def _review(self, shortfall: int = 0) -> None:
        """Values some of the held objects afresh, in one call of the network."""
        self._since_review, self._review_after = 0, min(REVIEW_EVERY, REQUESTS_AN_OBJECT * len(self.rows))
        keys = self.shortlist.due(shortfall)
        rows = np.array(list(map(self.rows.__getitem__, keys)))
        features = self.history.features(rows)
        sizes, demand = features[:, SIZE], self.forecaster.of_many(features)
        worth = self.savings.of_only_copies(demand, sizes, self.history.requests.take(rows, 0))
        self._counted_on = {}
        for n, holders in enumerate(() if self.alone else map(self.node.holders, keys)):
            if holders:
                requests = self.history.requests_for(rows.item(n))
                if keepers := self._keepers(holders, requests):
                    self._counted_on[keys[n]] = keepers
                    here, anywhere = demand.item(n, 0), demand.item(n, 1)
                    worth[n] = self.savings.of_one(here, anywhere, sizes.item(n), requests, keepers)
        order = worth.argsort(kind="stable")
        self.shortlist.worth = dict(zip(map(keys.__getitem__, order.tolist()), worth[order].tolist()))
        filled = sizes[order].cumsum()
        marginal = order.item(filled.searchsorted(MARGINAL_SHARE * filled.item(-1)))
        origin_price = self.savings.origin_price(sizes.item(marginal))
        if origin_price:
            self.forecaster.follow(worth.item(marginal) / origin_price, len(self.rows))
        self.reports.sample_held(rows, features)
