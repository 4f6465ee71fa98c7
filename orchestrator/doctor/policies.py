"""Checks that each built-in policy decides on a node as it does in simulation, and times it there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from orchestrator.doctor.recordings import live_policies, recording
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import replays
from orchestrator.provision.packages.bundles import agent_bundle

SEED, SPARE_SEEDS = 1, (2, 3)
SECONDS_EACH = 120
REPORT_IT = "Do not use this policy on this node, and report the fault"
REMEDIES = {
    "differs": f"{REPORT_IT}. If `onnxruntime: false` fixes it, the node's onnxruntime is at fault",
    "crashed": f"{REPORT_IT}. If it was killed by a signal, try another build of numpy or onnxruntime with "
    "`wheels:`",
    "unavailable": "Install that library on the node, or name a folder that has its wheel with `wheels:`",
}


@dataclass(frozen=True)
class PolicyFinding:
    policy: str
    # "rounding": one simulation met a choice so close that rounding tipped it, and two others agree.
    verdict: Literal["agrees", "rounding", "differs", "crashed", "unavailable"]
    cause: str | None = None
    requests: int = 0  # that were replayed
    updates: int = 0  # from the trainer, that were applied
    largest_error: float = 0.0  # relative, of any network output or reported float
    provider: str | None = None  # what ran its networks
    decision_us: dict[str, float] | None = None  # "p50" and "p99", as in a run's results
    inference_us: dict[str, float] | None = None

    @property
    def ok(self) -> bool:
        return self.verdict in ("agrees", "rounding")

    @property
    def remedy(self) -> str | None:
        return REMEDIES.get(self.verdict)


def check_policies(tool: NodeTool, home: str, policies: Sequence[str] | None = None) -> list[PolicyFinding]:
    """A finding for each policy; by default, for all that can run live. Several threads may call it.

    It leaves the running agent alone. It raises NodeError unless this code's agent is deployed in `home`.
    """
    names = live_policies() if policies is None else policies
    findings = _replay(tool, home, [(name, SEED) for name in names])
    return [_second_opinion(tool, home, finding) for finding in findings]


def _second_opinion(tool: NodeTool, home: str, finding: PolicyFinding) -> PolicyFinding:
    """A learner also computes floats outside its networks. A tie there is rare, and a fault recurs."""
    if finding.verdict != "differs" or finding.provider is None:
        return finding
    others = _replay(tool, home, [(finding.policy, seed) for seed in SPARE_SEEDS])
    if all(other.ok for other in others):
        return replace(others[0], verdict="rounding", cause=finding.cause)
    return finding


def _replay(tool: NodeTool, home: str, runs: list[tuple[str, int]]) -> list[PolicyFinding]:
    sending = tool.within(SECONDS_EACH * (len(runs) + 1)).sending([recording(*run) for run in runs])
    outcomes = sending.call(replays.run, home, agent_bundle().name, SECONDS_EACH)
    return [PolicyFinding(policy, **outcome) for (policy, _), outcome in zip(runs, outcomes, strict=True)]
