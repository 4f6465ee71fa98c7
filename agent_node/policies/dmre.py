"""DMRE's decisions. The features and the update are in orchestrator/training/dmre.py."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from agent_node.policies.parts.holding_game import wishes_of
from agent_node.policies.parts.option_ranges import require_fraction, require_positive
from agent_node.policies.parts.slotted import GameOptions, SlottedReplacement


@dataclass
class Options(GameOptions):
    rate: float = field(default=0.1, metadata={"help": "β, the learning rate"})
    knots: int = field(default=12, metadata={"help": "linear features over an object's worth"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "rate")
        require_fraction(self, "rate")
        if self.knots < 2:
            raise ValueError(f"knots must be 2 or more, not {self.knots}")


class Dmre(SlottedReplacement):
    """Nash Q-learning with linear features: values an object at the equilibrium of who should hold it."""

    name = "dmre"
    Options = Options

    _worths_seen: np.ndarray | None = None

    def utilities(self, worths: np.ndarray, able: list[int]) -> list[float]:
        me, game = self.node.index, self.game
        if worths is not self._worths_seen:  # a slot's tables differ only in `able`, which θ does not see
            (gains,) = self.node.models["q"](worths)  # of every node: each keeps a model of all
            self._worths_seen, self._wishes, self._own_gains = worths, wishes_of(gains), gains[:, me].tolist()
        stages = list(zip(self._wishes, able))
        covered = {stage: game.covered(me, game.equilibrium(*stage, me)) for stage in set(stages)}
        return [gain[covered[stage]] for gain, stage in zip(self._own_gains, stages)]
