"""Checking the policies of a deployed node, and spoiling its code so that there is something to find."""

import contextlib

from orchestrator.doctor.policies import check_policies
from orchestrator.provision.access import Access


def runtime_on_a_cpu(policy):
    """Some networks are so small that their policies compute them in numpy."""
    return "numpy" if policy in ("forecast", "ice", "dccc", "dqn", "ac") else "onnxruntime"


def findings_of(made, *policies):
    """Of the testbed's only node, by policy."""
    (node,) = made.state().active_nodes().values()
    with contextlib.closing(Access()) as access:
        found = check_policies(access.tool(node), node.home, policies or None)
    return {finding.policy: finding for finding in found}


def verdicts(findings):
    return {policy: finding.verdict for policy, finding in findings.items()}


@contextlib.contextmanager
def changed(home, file, old, new):
    """With other text in a file of the agent that is deployed in `home`. With no `old`, it is all new."""
    (path,) = home.glob(f"bundles/agent-*/agent_node/{file}")
    text = path.read_text()
    assert text.count(old or text) == 1
    path.write_text(text.replace(old or text, new))
    try:
        yield
    finally:
        path.write_text(text)
