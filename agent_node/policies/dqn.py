from __future__ import annotations

from typing import Any

from agent_node.policies.ice import Ice, QOptions


class Dqn(Ice):
    """ICE's baseline without popularity: state, reward and eviction know only an object's size."""

    name = "dqn"
    Options = QOptions

    def popularity(self, heat: Any, idle: Any) -> Any:
        return 0.0

    def heat_of_a_request(self) -> float:
        return 0.0
