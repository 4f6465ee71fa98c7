"""MAAC, from "Cooperative Edge Caching: A Multi-Agent Deep Learning Based Approach" (Zhang et al., 2020)."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from typing import Any, List, Literal

import numpy as np

from agent_node.cluster import ORIGIN
from agent_node.policies.maac_parts.actor_gradient import Adam, actor_gradient, log_softmax
from agent_node.policies.maac_parts.features import EVICTION_KEYS, MaacFeatures
from agent_node.policies.parts.option_ranges import require_fraction, require_not_negative, require_positive
from agent_node.policies.parts.sampling import draw
from agent_node.policy import Node, Payload, PlanningPolicy

LOCAL_BYTES, PEER_BYTES, ORIGIN_BYTES, CREDIT = range(4)
AWAITED_REPORTS = 16  # TD errors for an older report are out of date
UPLOAD_EVERY = 16  # reports; bounds the training that a node's death loses
EvictionKey = Literal["size", "count", "interval", "last-10", "last-50", "last-100"]


def _newer(help_text: str) -> dict[str, Any]:
    return {"help": help_text, "added_later": True}


@dataclass
class MaacOptions:
    feedback: Literal["td-error", "weights"] = field(
        default="td-error", metadata={"help": "td-error: a node trains its actor; weights: the trainer does"}
    )
    eviction_keys: List[EvictionKey] = field(  # noqa: UP006
        default_factory=lambda: list(EVICTION_KEYS),  # type: ignore[arg-type]
        metadata={"help": "the eviction keys that the actor picks from"},
    )
    epoch: int = field(default=20, metadata={"help": "requests at a node for which a picked key holds"})
    batch: int = field(default=8, metadata={"help": "epochs in a report, and in a step of the actor"})
    slots: int = field(
        default=16, metadata={"help": "slots in the state; a larger cache is summarised into this many"}
    )
    hidden: int = field(default=32, metadata={"help": "units in each of the two hidden layers"})
    local_weight: float = field(default=1.0, metadata={"help": "reward for a byte found at the node"})
    peer_weight: float = field(default=0.8, metadata={"help": "reward for a byte found at a neighbour"})
    discount: float = field(default=0.5, metadata={"help": "weight of the next epoch's value"})
    actor_rate: float = field(default=0.02, metadata={"help": "the actor's learning rate"})
    critic_rate: float = field(default=0.003, metadata={"help": "the critic's learning rate"})
    entropy: float = field(default=0.002, metadata={"help": "weight of the entropy bonus"})
    critic_steps: int = field(
        default=1, metadata=_newer("steps of the critic for each report; 0 leaves the reward as TD error")
    )
    critic_actions: Literal["own", "all"] = field(
        default="own", metadata=_newer("whose actions a critic sees: own (Algorithm 1) or all (VI-A)")
    )
    baseline: Literal["expected", "taken"] = field(
        default="expected", metadata=_newer("a TD error is against the expected Q, or the taken action's")
    )
    reward: Literal["bytes", "hits"] = field(
        default="bytes", metadata=_newer("what the reward counts: bytes (eq. 12) or hits (eq. 11)")
    )
    credit: Literal["epoch", "object"] = field(
        default="epoch",
        metadata=_newer("epoch: the hits in it (eq. 12); object: the worth of what it stored and evicted"),
    )
    fixed_keys: List[EvictionKey] = field(  # noqa: UP006
        default_factory=list, metadata=_newer("no actor: the nodes take these keys in turn, and keep them")
    )

    def __post_init__(self) -> None:
        require_positive(self, "epoch", "batch", "slots", "hidden", "actor_rate", "critic_rate")
        require_not_negative(self, "local_weight", "peer_weight", "entropy", "critic_steps")
        require_fraction(self, "discount")
        if not self.eviction_keys or len(set(self.eviction_keys)) < len(self.eviction_keys):
            raise ValueError(f"eviction_keys must be one or more of {', '.join(EVICTION_KEYS)}, each once")


class Maac(PlanningPolicy):
    """An actor picks which of six keys to evict by; its critic, at the trainer, sees every node."""

    name = "maac"
    Options = MaacOptions
    learns = True

    def __init__(self, node: Node, options: MaacOptions) -> None:
        super().__init__(node, options)
        self.features = MaacFeatures()
        self.eviction_key: str = options.eviction_keys[0]
        if options.fixed_keys:
            self.eviction_key = options.fixed_keys[node.index % len(options.fixed_keys)]
        self._served = [0.0] * 4  # this epoch's bytes or hits, by where they were found; then its credit
        self._epochs: list[tuple[np.ndarray, np.ndarray, int, list[float]]] = []
        self._awaited: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._reports = 0
        self._adam = Adam(options.actor_rate)

    def on_hit(self, key: str, size: int) -> None:
        self._count(key, size)
        self._served[LOCAL_BYTES] += self._amount(size)

    def on_miss(self, key: str, size: int, source: int) -> None:
        self._count(key, size)
        self._served[ORIGIN_BYTES if source == ORIGIN else PEER_BYTES] += self._amount(size)

    def on_peer_hit(self, key: str, size: int) -> None:
        if self.node.route == "exclusive":  # it ranks the object, but the reward is the asking node's
            self._count(key, size)

    def plan(self, key: str, size: int, shortfall: int) -> list[str] | None:
        return self.features.victims(self.eviction_key, key, size, shortfall)

    def on_insert(self, key: str, size: int) -> None:
        self.features.insert(key, size)
        if self.options.credit == "object":
            self._served[CREDIT] += self._worth(key, size)

    def on_remove(self, key: str, size: int) -> None:
        if self.options.credit == "object":
            self._served[CREDIT] -= self._worth(key, size)
        self.features.remove(key)

    def on_feedback(self, payload: Payload) -> None:
        """Eq. 17. TD errors that come twice, very late, or from before a restart find no report."""
        if payload.get("report") not in self._awaited:
            return
        states, actions = self._awaited.pop(payload["report"])
        actor = self.node.models["actor"]
        gradient = actor_gradient(
            actor.weights, states.astype(np.float32), actions, payload["td_errors"], self.options.entropy
        )
        actor.set_weights(self._adam.step(actor.weights, gradient))

    def on_finish(self) -> None:
        if self.options.feedback == "td-error":
            self.node.report({"actor": self.node.models["actor"].weights})

    def _amount(self, size: int) -> int:
        return size if self.options.reward == "bytes" else 1

    def _worth(self, key: str, size: int) -> float:
        """What this node's copy is expected to add to all nodes' eq. 12 in an epoch.

        The neighbours are taken to ask for it as often as this node does.
        """
        options, node = self.options, self.node
        if node.holders(key):
            weight = options.local_weight - options.peer_weight
        else:
            weight = options.local_weight + options.peer_weight * len(node.cluster.neighbours[node.index])
        return weight * self._amount(size) * self.features.rate(key, size) * options.epoch

    def _count(self, key: str, size: int) -> None:
        if self.features.clock % self.options.epoch == 0 and not self.options.fixed_keys:
            self._begin_epoch(key, size)
        self.features.count(key, size)

    def _begin_epoch(self, key: str, size: int) -> None:
        state = self.features.state(key, size, self.options.slots)
        logits = self.node.models["actor"](state[None].astype(np.float32))[0][0]
        action = draw(logits, self.node.random)  # eq. 13
        self.eviction_key = self.options.eviction_keys[action]
        self._served = [0.0] * 4
        if self.node.learning:
            self._epochs.append((state, logits, action, self._served))
            if len(self._epochs) > self.options.batch:
                self._report()

    def _report(self) -> None:
        """The finished epochs, and the state that the last of them led to."""
        states, logits, actions, served = map(np.array, zip(*self._epochs))
        del self._epochs[:-1]
        self._reports += 1
        report: dict[str, Any] = {
            "states": states,
            "policy": np.exp(log_softmax(logits)),
            "actions": actions[:-1].astype(np.int8),
            "served": served[:-1, :CREDIT].astype(np.float32),
        }
        if self.options.credit == "object":
            report["credit"] = served[:-1, CREDIT].astype(np.float32)
        if self.options.feedback == "td-error":
            # Named by content: a restarted node would count its reports from 1 again.
            report["id"] = zlib.crc32(states.tobytes() + actions.astype(np.int64).tobytes(), self._reports)
            self._awaited[report["id"]] = (states[:-1], actions[:-1])
            if len(self._awaited) > AWAITED_REPORTS:
                del self._awaited[next(iter(self._awaited))]
            if self._reports % UPLOAD_EVERY == 0:
                report["actor"] = self.node.models["actor"].weights
        self.node.report(report)
