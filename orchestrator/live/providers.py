"""Whether each node ran its networks on the GPU that the inventory asked for."""

from collections.abc import Mapping
from typing import Any

from agent_node.providers import GPU_PROVIDERS, label_of
from orchestrator.runs.run_log import NodeLog


def provider_shortfalls(nodes: Mapping[str, NodeLog], facts: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Reasons to degrade a run. `facts` are the testbed's, by node. A heuristic policy runs no network."""
    reasons = []
    for name, node in nodes.items():
        inference, ran = facts.get(name, {}).get("inference", {}), node.metrics.provider
        wanted = inference.get("expected")
        if wanted in GPU_PROVIDERS and ran not in (None, label_of(wanted)):
            cause = inference["failures"].get(wanted, "see `orchestrator logs`")
            reasons.append(f"{name} asked for {wanted}, but inferred with {ran} ({cause})")
    return reasons
