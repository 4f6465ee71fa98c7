"""Placement once a period, and its reward: the setting that `macocache`, `drl`, `jal` and `periodic` share.

Equation numbers are those of the MacoCache paper. Every array has one entry for each active object.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, Optional

import numpy as np

from agent_node.cluster import ORIGIN, Cluster
from agent_node.policies.parts.active_set import ActiveSet
from agent_node.policies.parts.option_ranges import require_not_negative, require_positive
from agent_node.policy import Node, Payload, Policy

COLUMNS = 5  # of a period's summary
SIZE, DEMAND, REWARD, HELD, POLICY = range(COLUMNS)
ORIGIN_LATENCY = 10.0  # in the reward's unit, which makes latency comparable to twice a cost of 5
SILENT_PERIODS = 24  # a neighbour that has said nothing for this long is taken to hold nothing
UNREAD_SUMMARIES = 8  # kept for each neighbour, whose periods may pass faster


@dataclass
class PlacementOptions:
    period: Optional[float] = field(  # noqa: UP045 (evaluated on Python 3.8)
        default=None, metadata={"help": "seconds between placements, on the workload's clock"}
    )
    period_requests: int = field(
        default=50, metadata={"help": "requests at a node between placements, where `period` is not set"}
    )
    active: int = field(default=256, metadata={"help": "how many objects a node chooses among"})
    latency_weight: float = field(default=1.0, metadata={"help": "α of the reward"})
    cost_weight: float = field(default=2.0, metadata={"help": "β of the reward"})

    def __post_init__(self) -> None:
        require_positive(self, "period_requests", "active", *([] if self.period is None else ["period"]))
        require_not_negative(self, "latency_weight", "cost_weight")


@dataclass
class PeriodicOptions(PlacementOptions):
    train_for: Optional[float] = field(  # noqa: UP045 (evaluated on Python 3.8)
        default=None, metadata={"help": "seconds on the workload's clock after which it no longer learns"}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.train_for is not None:
            require_positive(self, "train_for")


class View(NamedTuple):
    """Eq. 17. The neighbours' parts are summed over the neighbours."""

    demand: np.ndarray
    held: np.ndarray
    neighbour_demand: np.ndarray
    weighted_demand: np.ndarray  # by the weights of eq. 13
    copies: np.ndarray
    weighted_copies: np.ndarray
    fingerprint: np.ndarray  # their last caching probabilities


@dataclass
class Step:
    number: int
    began: float
    decision: dict[str, np.ndarray]  # what the learner needs to know of the step
    reward: np.ndarray


def request_penalties(cluster: Cluster, node: int, options: PlacementOptions) -> dict[int, float]:
    """α·l + β·p of eq. 18 for each of the node's sources."""
    cost, rtt, _ = cluster.links
    unit = np.mean(rtt.from_origin) / ORIGIN_LATENCY
    return {
        source: float(
            options.latency_weight * (rtt.between(node, source) / unit if unit else 0)
            + options.cost_weight * cost.between(node, source)
        )
        for source in (*cluster.neighbours[node], ORIGIN)
    }


def neighbour_weights(cluster: Cluster, node: int) -> dict[int, float]:
    """(lmax − l) / lmax of eq. 13. That is 0 where all links are alike: there lmax is the origin's."""
    rtt = cluster.links.rtt
    shortest, longest = rtt.peer_range
    if shortest == longest:
        longest = max(longest, rtt.between(node, ORIGIN))
    return {n: 1 - rtt.between(node, n) / longest if longest else 1.0 for n in cluster.neighbours[node]}


class PeriodicPlacement(Policy):
    """Counts a period's requests and rewards; at its end a subclass chooses what to hold next."""

    learns = True
    prefetches = True
    only_route = "neighbours"
    summary_hops = 1
    cooperates = True  # it hears of its neighbours' states, and their rewards count in its own

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self.active = ActiveSet(options.active)
        self.periods = 0
        self.steps: list[Step] = []
        self._penalties = request_penalties(node.cluster, node.index, options)
        self._weights = neighbour_weights(node.cluster, node.index) if self.cooperates else {}
        self._unread: dict[int, deque[Payload]] = {n: deque(maxlen=UNREAD_SUMMARIES) for n in self._weights}
        self._last_read: dict[int, tuple[int, Payload]] = {}
        self._ledger: dict[str, list[float]] = {}  # key -> its row of this period's summary
        self._requests = 0
        self._began = 0.0
        self._wanted: set[str] = set()
        self._unwanted: list[str] = []  # the first to go is last

    def choose(self, view: View) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Each object's score, whether to hold it and the probability of that; then `Step.decision`."""
        raise NotImplementedError

    def rollout_length(self) -> int:
        """How many steps the next report carries."""
        raise NotImplementedError

    @property
    def exploring(self) -> bool:
        limit = self.options.train_for
        return self.node.learning and (limit is None or self.node.now < limit)

    def is_silent(self, neighbour: int) -> bool:
        return (
            neighbour not in self._last_read or self.periods - self._last_read[neighbour][0] > SILENT_PERIODS
        )

    def top(self, scores: np.ndarray) -> np.ndarray:
        """Marks the best objects, down to the first that does not fit (eq. 7)."""
        sizes, capacity = self.active.sizes, self.node.capacity
        order = (-scores).argsort(kind="stable")
        order = order[sizes[order] <= capacity]
        chosen = np.zeros(len(scores), bool)
        chosen[order[: sizes[order].cumsum().searchsorted(capacity, "right")]] = True
        return chosen

    def on_hit(self, key: str, size: int) -> None:
        self._count(key, size, 0.0)

    def on_miss(self, key: str, size: int, source: int) -> None:
        self._count(key, size, self._penalties[source])

    def admit(self, key: str, size: int) -> bool:
        return key in self._wanted  # its prefetch is late, or failed

    def victim(self) -> str:
        """An object that lost its place serves on until its room is needed."""
        contents = self.node.contents
        while self._unwanted:
            key = self._unwanted.pop()
            if key in contents:
                return key
        return next((key for key in contents if key not in self._wanted), next(iter(contents)))

    def on_summary(self, sender: int, payload: Payload) -> None:
        if sender in self._unread:
            self._unread[sender].append(payload)

    def _count(self, key: str, size: int, penalty: float) -> None:
        period, now = self.options.period, self.node.now
        if self._requests == 0:
            self._began = self._start_of(now)
        elif now >= self._began + period if period else self._requests >= self.options.period_requests:
            self._end_period()
            self._drop_leftovers(key)
        self._requests += 1
        entry = self._ledger.get(key)
        if entry is not None:
            entry[DEMAND] += 1
            entry[REWARD] -= penalty
        elif len(self._ledger) < 8 * len(self.active):
            self._ledger[key] = [size, 1, -penalty, 0, 0]

    def _start_of(self, now: float) -> float:
        period = self.options.period
        return now // period * period if period else now

    def _end_period(self) -> None:
        ledger = self._ledger
        for key, size in self.node.contents.items():
            ledger.setdefault(key, [size, 0, 0.0, 0, 0])[HELD] = 1
        keys = list(ledger)
        rows = np.fromiter(chain.from_iterable(ledger.values()), float, COLUMNS * len(keys))
        rows = rows.reshape(-1, COLUMNS)
        length = self.options.period or self.node.now - self._began
        middle = self._began + length / 2
        self.periods += 1
        self._began, self._requests, self._ledger = self._start_of(self.node.now), 0, {}

        scores, chosen, probability, decision = self.choose(self._observe(keys, rows, middle))
        self._place(scores, chosen)
        if self.cooperates:
            self._share(keys, rows, middle, chosen, probability)
        if self.exploring:
            self._remember(decision)

    def _observe(self, own_keys: list[str], own_rows: np.ndarray, middle: float) -> View:
        """Credit the rewards that have become known, refresh the active set, and sum up the states."""
        summaries = self._read_summaries()
        tables = [own_rows, *[summary["rows"] for _, summary in summaries]]
        keys = "\n".join([*own_keys, *[summary["keys"] for _, summary in summaries]]).split("\n")
        rows = np.concatenate(tables)
        owners = np.arange(len(tables)).repeat([len(table) for table in tables])
        weights = [1.0, *[self._weights[sender] for sender, _ in summaries]]

        def by_slot(slots: np.ndarray) -> np.ndarray:
            """[column, table, slot], so that each sum over neighbours is one product."""
            spread = np.zeros((len(tables), len(self.active) + 1, COLUMNS))
            spread[owners, slots] = rows
            return spread.transpose(2, 0, 1)[:, :, :-1]

        slots = self.active.slots_of(keys)
        spread = by_slot(slots)
        self._credit(spread[REWARD], weights, [middle, *[summary["time"] for _, summary in summaries]])
        cacheable = rows[:, SIZE] <= self.node.capacity
        if self.active.refresh(keys, slots, rows[:, SIZE], rows[:, DEMAND] * cacheable, self.periods):
            spread = by_slot(self.active.slots_of(keys))
        plain_and_weighted = np.array([[0.0] + [1.0] * len(summaries), [0.0, *weights[1:]]])
        demand, weighted_demand = plain_and_weighted.dot(spread[DEMAND])
        copies, weighted_copies = plain_and_weighted.dot(spread[HELD])
        policies = plain_and_weighted[0].dot(spread[POLICY])
        return View(
            spread[DEMAND, 0], spread[HELD, 0], demand, weighted_demand, copies, weighted_copies, policies
        )

    def _read_summaries(self) -> list[tuple[int, Payload]]:
        """Each summary's demand and reward count once; only a neighbour's newest says what it holds."""
        summaries = []
        for sender, unread in self._unread.items():
            if unread:
                while len(unread) > 1:
                    overtaken = unread.popleft()
                    overtaken["rows"][:, HELD:] = 0
                    summaries.append((sender, overtaken))
                summaries.append((sender, unread[0]))
                self._last_read[sender] = (self.periods, unread.pop())
            elif not self.is_silent(sender):
                _, summary = self._last_read[sender]
                summary["rows"][:, DEMAND:HELD] = 0
                summaries.append((sender, summary))
        return summaries

    def _credit(self, rewards: np.ndarray, weights: list[float], times: list[float]) -> None:
        """Eq. 13. A reward goes to the step that was in force when it was earned, if that is recent."""
        ended = np.inf
        for step in self.steps[:-3:-1]:
            shares = [weight * (step.began <= time < ended) for weight, time in zip(weights, times)]
            if any(shares):
                step.reward += np.dot(shares, rewards) * (self.active.since <= step.number)
            ended = step.began

    def _place(self, scores: np.ndarray, chosen: np.ndarray) -> None:
        node, active = self.node, self.active
        wanted = {active.keys[slot]: active.sizes[slot] for slot in chosen.nonzero()[0].tolist()}
        self._wanted = set(wanted)
        self._unwanted = dropped = [key for key in node.contents if key not in wanted]
        if len(dropped) > 1:
            losses = -np.concatenate([scores, [-np.inf]])[active.slots_of(dropped)]
            self._unwanted = [dropped[place] for place in losses.argsort(kind="stable").tolist()]
        for key, size in wanted.items():
            if key not in node.contents:
                cost = node.cluster.links.cost.between(node.index, (node.holders(key) or [ORIGIN])[0])
                self._ledger[key] = [size, 0, -self.options.cost_weight * cost, 0, 0]  # eq. 18's last term
                node.prefetch(key)

    def _drop_leftovers(self, in_hand: str) -> None:
        """Small ones would pile up in a large cache, and make every period slow."""
        for key in self._unwanted[len(self.active) :]:
            if key != in_hand:
                self.node.evict(key)

    def _share(
        self, keys: list[str], rows: np.ndarray, middle: float, chosen: np.ndarray, probability: np.ndarray
    ) -> None:
        """The past period's demand and reward, with the new placement and the policy behind it."""
        known = set(keys)
        added = [key for key in self._ledger if key not in known]
        if added:
            keys, rows = keys + added, np.concatenate([rows, np.zeros((len(added), COLUMNS))])
        placement = np.zeros((len(chosen) + 1, 2))
        placement[:-1, 0], placement[:-1, 1] = chosen, probability
        rows[:, HELD:] = placement[self.active.slots_of(keys)]
        # One string, which is quicker to decode than a list.
        self.node.share({"time": middle, "keys": "\n".join(keys), "rows": rows})

    def _remember(self, decision: dict[str, np.ndarray]) -> None:
        """Neighbours' rewards come up to a period late, so the last two steps are not yet complete."""
        self.steps.append(Step(self.periods, self._began, decision, np.zeros(len(self.active))))
        if len(self.steps) - 2 >= self.rollout_length():
            report = {name: np.array([step.decision[name] for step in self.steps[:-1]]) for name in decision}
            report["rewards"] = np.array([step.reward for step in self.steps[:-2]], np.float32)
            self.node.report(report)
            del self.steps[:-2]
