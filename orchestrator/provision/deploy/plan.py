"""What a node needs, judged from its survey alone. Nothing here touches a node."""

from dataclasses import dataclass, field
from typing import Any

Survey = dict[str, Any]  # see on_node.survey.read


@dataclass(frozen=True)
class NodePlan:
    push: list[str] = field(default_factory=list)  # bundles
    trial: bool = False
    start: str | None = None  # the last step, in words

    def steps(self) -> list[str]:
        steps = [f"push the {name.partition('-')[0]}" for name in self.push]
        return steps + ["try an inference"] * self.trial + ([self.start] if self.start else [])


def is_connected(survey: Survey) -> bool:
    return bool(survey["health"] and survey["health"].get("broker_connected"))


def plan(survey: Survey, release: dict[str, Any]) -> NodePlan:
    """`release` has a name, bundles, and a runtime: a fingerprint of all that a trial depends on."""
    current = survey["release"] or {}
    push = [name for name in release["bundles"] if name not in survey["bundles"]]
    trial = bool(push) or current.get("runtime") != release["runtime"]
    if survey["pid"] is None:
        return NodePlan(push, trial, "start the agent")
    if push or current.get("name") != release["name"]:
        return NodePlan(push, trial, f"restart the agent with new {'code' if trial else 'settings'}")
    if survey["health"] is None:
        return NodePlan(start="restart the agent, which does not answer")
    return NodePlan()
