"""A control for ICE: its actions and its eviction, with a fixed rule in place of the agent."""

import math
from dataclasses import dataclass

from agent_node.policies.ice import ADD, KEEP, Ice, PopularityOptions


class IceRule(Ice):
    """Adds an object whose popularity is at least `threshold` times its scaled size."""

    learns = False

    @dataclass
    class Options(PopularityOptions):
        threshold: float = 0.0

    def choose(self, state):
        popularity, size = math.expm1(state[0]), state[1]
        return ADD if popularity >= self.options.threshold * size else KEEP
