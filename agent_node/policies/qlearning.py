"""Independent Q-learning, a baseline of DMRE. The update is in orchestrator/training/qlearning.py."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from agent_node.policies.parts.holding_game import WORTH_RANGE
from agent_node.policies.parts.option_ranges import require_fraction, require_positive
from agent_node.policies.parts.slotted import GameOptions, SlottedReplacement


@dataclass
class Options(GameOptions):
    rate: float = field(default=0.02, metadata={"help": "the least learning rate of a Q-value"})
    levels: int = field(default=22, metadata={"help": "rows of the table, over an object's worth"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "rate", "levels")
        require_fraction(self, "rate")


def levels_of(worths: np.ndarray, levels: int) -> np.ndarray:
    least, most = WORTH_RANGE
    return np.minimum((worths - least) * (levels / (most - least)), levels - 1).astype(np.int64)


class QLearning(SlottedReplacement):
    """A Q-table over the node's own state and action. Other nodes are only part of its environment."""

    name = "qlearning"
    Options = Options
    cooperates = False

    def utilities(self, worths: np.ndarray, able: list[int]) -> list[float]:
        (gains,) = self.node.models["table"](levels_of(worths[:, self.node.index], self.options.levels))
        return gains.tolist()
