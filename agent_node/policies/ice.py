"""ICE, from "Towards Intelligent Adaptive Edge Caching Using Deep Reinforcement Learning" (Wang et al.)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from agent_node.policies.ice_parts.content_types import InitialPopularity
from agent_node.policies.ice_parts.forward import forward
from agent_node.policies.ice_parts.victim_credit import VictimCredit
from agent_node.policies.parts.object_table import SIZE, ObjectTable
from agent_node.policies.parts.option_ranges import require_fraction, require_not_negative, require_positive
from agent_node.policy import Node, Policy

ACTIONS = ADD, DELETE, KEEP = range(3)
# An object's heat, time, state and action as of its last request. Time counts this node's requests from 1.
HEAT, TIME, STATE, ACTION = 1, 2, slice(3, 5), 5


@dataclass
class AgentOptions:
    credit: Literal["same-object", "next-request", "victims"] = field(
        default="same-object", metadata={"help": "which later requests reward an action"}
    )
    hidden: int = field(default=32, metadata={"help": "units in each of the two hidden layers"})
    discount: float = field(default=0.5, metadata={"help": "weight of the next state's value"})
    learning_rate: float = field(default=0.0001, metadata={"help": "the step size of Adam"})
    train_every: int = field(default=5, metadata={"help": "transitions for each training step"})
    report_steps: int = field(default=10, metadata={"help": "training steps for each report from a node"})
    horizon: int = field(
        default=300, metadata={"help": "with `credit: victims`, the requests that count", "added_later": True}
    )
    size_weight: float = field(
        default=1.0,
        metadata={"help": "with `credit: victims`, 1 values bytes and 0 values hits", "added_later": True},
    )

    def __post_init__(self) -> None:
        require_positive(self, "horizon", "hidden", "learning_rate", "train_every", "report_steps")
        require_fraction(self, "discount")
        require_not_negative(self, "size_weight")


@dataclass
class PopularityOptions(AgentOptions):
    cooling: float = field(default=0.001, metadata={"help": "λ: popularity's decay with each request"})
    population: float = field(default=1.0, metadata={"help": "μ: a request adds 1/μ to popularity"})
    initial_popularity: dict[str, float] = field(
        default_factory=dict,
        metadata={"help": "γ of each type of content, such as *.mp4 or >1e9 (bytes)", "added_later": True},
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_not_negative(self, "cooling")
        require_positive(self, "population")
        InitialPopularity(self.initial_popularity)  # it checks them


@dataclass
class QOptions(AgentOptions):
    batch: int = field(default=7, metadata={"help": "transitions replayed in a training step"})
    replay: int = field(default=30_000, metadata={"help": "transitions kept for replay"})
    target_rate: float = field(
        default=0.001,
        metadata={"help": "how far the target network moves towards the trained one at each step"},
    )
    exploration: float = field(default=0.02, metadata={"help": "ε: the share of random actions"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "batch", "replay", "target_rate")
        require_fraction(self, "target_rate", "exploration")


@dataclass
class IceOptions(QOptions, PopularityOptions):
    pass


def reward(popularity: float, size: float, hit: bool) -> float:
    """Eq. 28."""
    return (1 if hit else -1) / (1 + math.exp(-popularity - size))


class Ice(Policy):
    """A DQN adds, deletes or leaves each requested object; the least popular and smallest makes room."""

    name = "ice"
    Options: ClassVar[type] = IceOptions
    learns = True

    def __init__(self, node: Node, options: Any) -> None:
        super().__init__(node, options)
        self.table = ObjectTable(6)
        self.clock = 0
        self._largest = 1
        self._previous: tuple[Any, int] | None = None  # the last request's state and action
        self._transitions: list[list[float]] = []
        self._deleting: str | None = None
        self._initial = InitialPopularity(getattr(options, "initial_popularity", {}))  # `dqn` has none
        is_charged = options.credit == "victims" and node.learning
        self._credit = VictimCredit(options.horizon) if is_charged else None
        model = node.models.get("agent")
        if model and model.prefers_numpy and model.provider == "numpy":
            model.compute_with(partial(forward, model))

    def on_hit(self, key: str, size: int) -> None:
        if self._act(key, size, hit=True) == DELETE:
            self._deleting = key  # it is yet to be sent, so it goes at the next request

    def on_miss(self, key: str, size: int, source: int) -> None:
        self._act(key, size, hit=False)

    def admit(self, key: str, size: int) -> bool:
        return self.table.facts(key, size)[ACTION] == ADD

    def victim(self) -> str:
        """The object of least reward; the least recent among equals."""
        facts = self.table.residents
        popularity = self.popularity(facts[:, HEAT], self.clock - facts[:, TIME])
        scores = popularity + facts[:, SIZE] / self._largest + 1e-12 * facts[:, TIME] / (self.clock + 1)
        return self.table.keys[int(scores.argmin())]

    def on_insert(self, key: str, size: int) -> None:
        self._largest = max(self._largest, size)
        self.table.insert(key, size)
        if self._credit:
            self._credit.moved(key, size)

    def on_remove(self, key: str, size: int) -> None:
        self.table.remove(key)
        if self._credit:
            self._credit.moved(key, -size)

    def popularity(self, heat: Any, idle: Any) -> Any:
        """Eq. 8 and 10: Newton's law of cooling."""
        return heat * np.exp(-self.options.cooling * idle)

    def heat_of_a_request(self) -> float:
        """Eq. 9."""
        return 1 / self.options.population

    def choose(self, state: list[float]) -> int:
        """Algorithm 1, line 5."""
        if self.node.learning and self.node.random.random() < self.options.exploration:
            return self.node.random.choice(ACTIONS)
        return int(self.ask_agent(state).argmax())

    def ask_agent(self, state: list[float]) -> np.ndarray:
        return self.node.models["agent"](np.array([state], np.float32))[0][0]

    def _act(self, key: str, size: int, hit: bool) -> int:
        if self._deleting is not None and self._deleting != key:
            self.node.evict(self._deleting)
        self._deleting = None
        self.clock += 1
        if size <= self.node.capacity:
            self._largest = max(self._largest, size)
        facts = self.table.facts(key, size)
        last = facts[TIME]
        heat = self.popularity(facts[HEAT], self.clock - last) if last else self._initial.of(key, size)
        popularity = float(heat) + self.heat_of_a_request()
        scaled_size = min(size / self._largest, 1)
        state = [math.log1p(popularity), scaled_size]
        action = self.choose(state)

        gain = reward(popularity, scaled_size, hit)
        if self._credit:
            self._credit.requested(key, abs(gain) * scaled_size**self.options.size_weight)
            for settled in self._credit.settle(self.clock):
                self._add_transition(*settled, state)
            self._credit.decided(self.clock, key, state, action)
        elif self.node.learning:
            if self.options.credit == "same-object":
                self._previous = (facts[STATE], facts[ACTION]) if last else None
            if self._previous:
                self._add_transition(*self._previous, gain, state)
        self._previous = state, action
        facts[HEAT], facts[TIME], facts[STATE], facts[ACTION] = popularity, self.clock, state, action
        return action

    def _add_transition(self, state: Any, action: int, gain: float, next_state: list[float]) -> None:
        self._transitions.append([*state, action, gain, *next_state])
        if len(self._transitions) == self.options.train_every * self.options.report_steps:
            rows, self._transitions = np.array(self._transitions, np.float32), []
            actions = rows[:, 2].astype(np.int8)
            self.node.report(
                {"state": rows[:, :2], "action": actions, "reward": rows[:, 3], "next_state": rows[:, 4:]}
            )
