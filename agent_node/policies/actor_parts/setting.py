"""What an actor's network was trained on, and how a node makes its observations."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from itertools import chain
from math import isfinite
from typing import Callable, NamedTuple, Sequence

import numpy as np

from agent_node.core import PolicyError
from agent_node.features import Features, StandardFeatures
from agent_node.policy import Node
from agent_node.registry import module_from_source

EVICTION, PLACEMENT = "eviction", "placement"
NETWORK = "actor"  # its name in `node.models`


@dataclass(frozen=True)
class Setting:
    task: str = EVICTION
    objects: int = 9  # in one observation
    period: float | None = None  # of placement: seconds on the workload's clock
    period_requests: int = 50  # or else requests at the busiest node
    features_name: str = "features"  # of a user's file, without `.py`
    features_source: str | None = None

    def features(self) -> type[Features]:
        if self.features_source is None:
            return StandardFeatures
        module = module_from_source(self.features_name, self.features_source)
        own = [
            value
            for value in vars(module).values()
            if isinstance(value, type) and issubclass(value, Features) and value.__module__ == module.__name__
        ]
        own = [each for each in own if not any(each in other.__mro__[1:] for other in own)]
        if len(own) != 1:
            raise LookupError("the file must define exactly one subclass of agent_node.Features")
        names = own[0].names
        if isinstance(names, str) or not names or not all(isinstance(name, str) for name in names):
            raise LookupError(
                f"the class {own[0].__name__} needs an attribute `names`, which is a list "
                "with one name for each feature"
            )
        return own[0]


class Question(NamedTuple):
    """One decision. The flat observation has a row for each key, then zeros up to `Setting.objects`."""

    node: int
    keys: list[str]
    sizes: list[int]
    observation: np.ndarray


class Viewer:
    def __init__(self, node: Node, setting: Setting) -> None:
        self.features = setting.features()(node)
        self.on_question: Callable[[Question], None] = lambda question: None
        self._node, self._objects = node, setting.objects
        self._width = len(self.features.names)

    def question(self, keys: list[str], sizes: list[int]) -> Question:
        rows = list(map(self.features.describe, keys, sizes))
        packed = self._pack(rows)
        if packed is None:
            key, row = next((key, row) for key, row in zip(keys, rows) if self._pack([row]) is None)
            raise PolicyError(
                f"{type(self.features).__name__}.describe() returned {row!r} for {key!r}. "
                f"Return {self._width} finite numbers: {', '.join(self.features.names)}"
            )
        observation = np.frombuffer(bytearray(packed).ljust(4 * self._width * self._objects, b"\0"), "<f4")
        question = Question(self._node.index, keys, sizes, observation)
        self.on_question(question)
        return question

    def scores(self, question: Question) -> np.ndarray:
        scores = self._node.models[NETWORK](question.observation[None])[0][0]
        if np.isnan(scores).any():
            raise PolicyError(
                f"the actor's scores are {scores.tolist()}, which are not all valid numbers. Its training "
                "may have diverged, so train it again"
            )
        return scores

    def _pack(self, rows: list[Sequence[float]]) -> bytes | None:
        """As float32, if every row is sound. For so few numbers, numpy is slower."""
        try:
            flat = [*chain.from_iterable(rows)]
            is_sound = isfinite(sum(flat)) and set(map(len, rows)) <= {self._width}
            return struct.pack(f"<{len(flat)}f", *flat) if is_sound else None
        except (TypeError, OverflowError, struct.error):
            return None
