"""Checks each link of a running testbed."""

from collections.abc import Iterator

from orchestrator.doctor.check import THIS_MACHINE, Check
from orchestrator.network.measure import check_links
from orchestrator.network.proof import LinkProof
from orchestrator.provision.testbed import Testbed


def check_each_link(testbed: Testbed) -> Iterator[Check]:
    yield from map(_of_a_proof, testbed.links)
    for reason in check_links(testbed):
        remedy = "Runs will be degraded. `orchestrator measure` shows each link beside the inventory's"
        yield Check(THIS_MACHINE, "link parameters", "failed", reason, remedy)


def _of_a_proof(link: LinkProof) -> Check:
    name, details = f"link to {link.source}", link.as_json()
    if link.failure:
        remedy = (
            f"Let it connect to {link.address}, or set AllowTcpForwarding in the boards' sshd for a relay"
        )
        return Check(link.node, name, "failed", link.failure, remedy, details)
    found = details["way"] + (f", {link.round_trip * 1e3:.1f} ms" if link.round_trip else "")
    if link.relayed:
        remedy = (
            f"Latency includes SSH and this machine. To avoid that, let it connect to {link.source} directly"
        )
        return Check(link.node, name, "warning", found, remedy, details)
    return Check(link.node, name, "ok", found, details=details)
