"""DeepDMRE's actor. The critic and the update are in orchestrator/training/deepdmre.py."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from agent_node.policies.parts.holding_game import bit_rows
from agent_node.policies.parts.option_ranges import require_positive
from agent_node.policies.parts.slotted import GameOptions, SlottedReplacement


@dataclass
class Options(GameOptions):
    discount: float = field(default=0.5, metadata={"help": "γ"})
    hidden: int = field(default=32, metadata={"help": "units in each of a network's two hidden layers"})
    actor_rate: float = field(default=0.003, metadata={"help": "the actors' learning rate"})
    critic_rate: float = field(default=0.003, metadata={"help": "the critic's learning rate"})
    replay: int = field(default=5000, metadata={"help": "transitions in the replay buffer"})
    batch: int = field(default=128, metadata={"help": "J, transitions in a minibatch"})
    steps: int = field(default=1, metadata={"help": "minibatches for each report"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "hidden", "actor_rate", "critic_rate", "replay", "batch", "steps")


class DeepDmre(SlottedReplacement):
    """Deep Nash Q-learning: an actor on each node gives the advantage of holding an object."""

    name = "deepdmre"
    Options = Options

    def utilities(self, worths: np.ndarray, able: list[int]) -> list[float]:
        (gains,) = self.node.models["actor"](worths, bit_rows(able, len(self.node.cluster)))
        return gains.tolist()
