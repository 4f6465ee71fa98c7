"""Replacement by learned utility, in time slots: the setting that `dmre`, `deepdmre` and `qlearning` share.

The state of an object is its worth to each node (log2 of its popularity over that node's shadow price),
and which nodes have it at hand: cached, or requested in this slot. A node's action is to hold it or not.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import dataclass, field
from itertools import islice
from statistics import median
from typing import Any, Literal, NamedTuple

import numpy as np

from agent_node.policies.parts.holding_game import WORTH_RANGE, HoldingGame, bit_rows
from agent_node.policies.parts.option_ranges import require_fraction, require_positive
from agent_node.policies.parts.popularity import Popularity
from agent_node.policy import Node, Payload, PlanningPolicy

SHORTLIST = 8  # the least useful residents, kept ready as victims
REVIEWED = 32  # residents that are valued anew, in turn, when the shortlist is made
FOLLOWED = 6  # of each kind of object (requested, resident, evicted), those that start to yield transitions
FOLLOW_SLOTS = 3
FINEST_GRID = 64
LEAST_RATIO, MOST_RATIO = (2**worth for worth in WORTH_RANGE)


@dataclass
class GameOptions:
    slot: int = field(default=100, metadata={"help": "requests at a node in one time slot"})
    discount: float = field(default=0.1, metadata={"help": "γ"})
    epsilon: float = field(default=0.05, metadata={"help": "first chance of a random action"})
    epsilon_slots: int = field(default=20, metadata={"help": "slots after which that chance has halved"})
    tracked: int = field(default=50_000, metadata={"help": "most objects whose requests are counted"})
    half_life: int = field(default=200_000, metadata={"help": "requests after which a count has halved"})
    reward: Literal["own", "system"] = field(
        default="own", metadata={"help": "whose access cost a node's reward counts"}
    )
    grid: int = field(
        default=0, metadata={"help": "steps an octave to which popularity is rounded, for speed; 0 is exact"}
    )

    def __post_init__(self) -> None:
        require_positive(self, "slot", "epsilon_slots", "tracked", "half_life")
        require_fraction(self, "discount", "epsilon")
        if not 0 <= self.grid <= FINEST_GRID:
            raise ValueError(f"grid must be from 0 to {FINEST_GRID}, not {self.grid}")


class StateAction(NamedTuple):
    """An object's state in one slot, and the joint action that was taken in it."""

    worths: np.ndarray
    able: int
    holders: int


class SlottedReplacement(PlanningPolicy):
    """A newcomer replaces the residents of least utility, if its own is higher."""

    learns = True
    only_route = "neighbours"
    cooperates = True  # it hears of the other nodes' requests and shadow prices

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self.game = HoldingGame(node.cluster, options.reward == "system")
        self.popularity = Popularity(options.tracked, options.half_life)
        self.shadow_prices: dict[int, float] = {}  # by node: what its least useful residents save
        self._slots = 0
        self._requested: list[str] = []
        self._evicted: list[str] = []
        self._residents: OrderedDict[str, None] = OrderedDict()  # the longest unreviewed first
        self._shortlist: dict[str, float] = {}  # key -> utility
        self._followed: dict[str, tuple[int, StateAction]] = {}  # key -> slots left, last step
        self._is_tabulated = False  # it needs a shadow price
        self._tables: dict[int, list[float]] = {}  # with `grid`: who is able -> utility at each step
        self._steps = np.zeros(0)  # the worths at those steps

    def utilities(self, worths: np.ndarray, able: list[int]) -> list[float]:
        """For each object, the Q-value of holding it here less that of not holding it."""
        raise NotImplementedError

    def on_hit(self, key: str, size: int) -> None:
        self.popularity.count((key,))
        self._requested.append(key)
        if len(self._requested) >= self.options.slot:
            self._end_slot()

    def on_miss(self, key: str, size: int, source: int) -> None:
        self.on_hit(key, size)

    def on_insert(self, key: str, size: int) -> None:
        self._residents[key] = None

    def on_remove(self, key: str, size: int) -> None:
        del self._residents[key]
        self._shortlist.pop(key, None)
        self._evicted = [key, *self._evicted[: FOLLOWED - 1]]

    def on_summary(self, sender: int, payload: Payload) -> None:
        self.popularity.count(payload["requested"])
        if payload["price"]:
            self.shadow_prices[sender] = payload["price"]

    def on_feedback(self, payload: Payload) -> None:
        self._tables = {}

    def plan(self, key: str, size: int, shortfall: int) -> list[str] | None:
        options = self.options
        epsilon = options.epsilon * options.epsilon_slots / (options.epsilon_slots + self._slots)
        if len(self._shortlist) < SHORTLIST // 2:
            self._review()
        if self.node.learning and self.node.random.random() < epsilon:
            return self._victims(shortfall, math.inf) if self.node.random.random() < 0.5 else None
        utility = self._utility(key) if self._is_tabulated else self._value([key])[key]
        if utility <= min(self._shortlist.values()):
            return None
        self._shortlist = self._value(list(self._shortlist))  # a neighbour may have dropped its copy
        return self._victims(shortfall, utility)

    def _victims(self, shortfall: int, limit: float) -> list[str] | None:
        """The least useful residents that make the room, unless one of them is worth `limit`."""
        contents = self.node.contents
        known = self._shortlist
        count = REVIEWED
        while sum(contents[key] for key in known) < shortfall:
            known, count = {**known, **self._value(list(islice(self._residents, count)))}, 4 * count
        victims = []
        for key in sorted(known, key=known.__getitem__):
            if known[key] >= limit:
                return None
            victims.append(key)
            shortfall -= contents[key]
            if shortfall <= 0:
                break
        return victims

    def _holders(self, key: str) -> int:
        node = self.node
        holders = (key in node.contents) << node.index
        for other in node.holders(key):
            holders |= 1 << other
        return holders

    def _worths(self, shares: Any) -> np.ndarray:
        """[object, node]. A price not yet heard is taken to be this node's, or else the object's share."""
        own = self.shadow_prices.get(self.node.index, 0.0)
        prices = np.array([self.shadow_prices.get(node, own) for node in self.game.nodes])
        column = np.maximum(shares, 1e-300)[:, None]  # a count can decay to nothing
        worths = np.log2(column / (prices if own else np.where(prices > 0, prices, column)))
        return np.minimum(np.maximum(worths, WORTH_RANGE[0]), WORTH_RANGE[1]).astype(np.float32)

    def _value(self, keys: list[str]) -> dict[str, float]:
        if self._is_tabulated:
            return {key: self._utility(key) for key in keys}
        worths = self._worths([self.popularity.share(key) for key in keys])
        able = [self._holders(key) | 1 << self.node.index for key in keys]
        return dict(zip(keys, self.utilities(worths, able)))

    def _utility(self, key: str) -> float:
        """From a table that lasts until the slot ends or new weights come, so the network seldom runs."""
        me, grid, (least, most) = self.node.index, self.options.grid, WORTH_RANGE
        able, price = (self._holders(key) if self.cooperates else 0) | 1 << me, self.shadow_prices[me]
        table = self._tables.get(able)
        if table is None:
            if not self._tables:
                self._steps = self._worths(price * np.exp2(np.arange(least + 0.5 / grid, most, 1 / grid)))
            table = self._tables[able] = self.utilities(self._steps, [able] * len(self._steps))
        ratio = self.popularity.share(key) / price  # 0 or infinite, once an old count has decayed far enough
        if not LEAST_RATIO < ratio < MOST_RATIO:
            return table[0 if ratio < 1 else -1]
        return table[min(int((math.log2(ratio) - least) * grid), len(table) - 1)]

    def _review(self) -> None:
        turn = list(islice(self._residents, REVIEWED))
        for key in turn:
            self._residents.move_to_end(key)
        utility = self._value([*self._shortlist, *turn])
        self._shortlist = {key: utility[key] for key in sorted(utility, key=utility.__getitem__)[:SHORTLIST]}

    def _end_slot(self) -> None:
        self._slots += 1
        if self._residents:
            self._review()
            self._update_shadow_price()
        self._tables = {}
        if self.cooperates:
            self.node.share({"requested": self._requested, "price": self.shadow_prices.get(self.node.index)})
        if self.node.learning:
            self._report_transitions()
        self._requested, self._evicted = [], []

    def _update_shadow_price(self) -> None:
        me = self.node.index
        least_useful = list(self._shortlist)[: 1 + len(self._residents) // 8]
        price = median(
            self.popularity.share(k) * self.game.saving(me, self._holders(k)) for k in least_useful
        )
        if price > 0:
            self.shadow_prices[me] = 0.8 * self.shadow_prices.get(me, price) + 0.2 * price
            self._is_tabulated = self.options.grid > 0

    def _report_transitions(self) -> None:
        """(z, d, r, z') of a few objects, each followed for a few slots."""
        node, before = self.node, self._followed
        # The slot's last request has yet to be decided on.
        at_hand = dict.fromkeys([*self._requested[:-1], *self._evicted])
        newcomers = [*self._requested[:-1][-FOLLOWED:], *islice(self._residents, FOLLOWED), *self._evicted]
        self._followed, pairs = {}, []
        keys = list(dict.fromkeys([*before, *newcomers]))
        for key, worths in zip(keys, self._worths([self.popularity.share(key) for key in keys])):
            left, last = before.get(key, (FOLLOW_SLOTS, None))
            holders = self._holders(key)
            able = holders | (last.holders if last else 0) | (key in at_hand) << node.index
            current = StateAction(worths, able, holders)
            if last:
                pairs.append((last, current))
            if left > 1:
                self._followed[key] = (left - 1, current)
        if pairs:
            node.report(self._transitions(*zip(*pairs)))

    def _transitions(self, first: tuple[StateAction, ...], second: tuple[StateAction, ...]) -> Payload:
        nodes = len(self.node.cluster)
        worths, holders = np.array([step.worths for step in first]), [step.holders for step in first]
        return {
            "worths": worths,
            "able": bit_rows([step.able for step in first], nodes),
            "actions": bit_rows(holders, nodes),
            "rewards": self.game.rewards(worths, holders),
            "next_worths": np.array([step.worths for step in second]),
            "next_able": bit_rows([step.able for step in second], nodes),
        }
