from dataclasses import dataclass

from agent_node.policies.maac import Maac, MaacOptions


@dataclass
class MaacCOptions(MaacOptions):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.critic_actions != "own":
            raise ValueError("critic_actions is for maac: the critic of maac-c sees only states")


class MaacC(Maac):
    """MAAC's baseline: the same actors, with one critic and one TD error for all nodes."""

    name = "maac-c"
    Options = MaacCOptions
