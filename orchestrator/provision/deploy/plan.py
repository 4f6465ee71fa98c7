"""What a node needs, judged from its survey alone. Nothing here touches a node."""

from dataclasses import dataclass, field

from orchestrator.provision.on_node.home import Release
from orchestrator.provision.on_node.survey import Survey


@dataclass(frozen=True)
class NodePlan:
    push: list[str] = field(default_factory=list)  # bundles
    trial: bool = False
    start: str | None = None  # the last step, in words

    def steps(self) -> list[str]:
        steps = [f"push the {name.partition('-')[0]}" for name in self.push]
        return steps + ["try an inference"] * self.trial + ([self.start] if self.start else [])


def plan(survey: Survey, release: Release) -> NodePlan:
    current = survey.release
    push = [name for name in release.bundles if name not in survey.bundles]
    trial = bool(push) or current is None or current.runtime != release.runtime
    if survey.pid is None:
        return NodePlan(push, trial, "start the agent")
    if push or current is None or current.name != release.name:
        return NodePlan(push, trial, f"restart the agent with new {'code' if trial else 'settings'}")
    if survey.health is None:
        return NodePlan(start="restart the agent, which does not respond")
    return NodePlan()
