"""Deploys an inventory, and checks this machine, each node and each link."""

from collections.abc import Callable
from pathlib import Path

from orchestrator.config.inventory import Inventory
from orchestrator.doctor.check import THIS_MACHINE, Check
from orchestrator.doctor.machine import check_machine
from orchestrator.errors import EdgebedError
from orchestrator.provision.kinds import placements_in
from orchestrator.provision.parallel import on_each
from orchestrator.provision.testbed import Testbed


def examine(
    path: Path, inventory: Inventory, notice: Callable[[str], None], *, emulate: bool, trust_new_hosts: bool
) -> list[Check]:
    """Leaves the testbed as `run` would. What goes wrong is a failed check, not an error."""
    checks = list(check_machine(inventory, placements_in(inventory, emulate=emulate)))
    if any(check.status == "failed" for check in checks):
        return checks
    of_nodes = tuple(f"{name}{end}" for name in inventory.nodes for end in ": ")

    def hear(text: str) -> None:
        warning = text.removeprefix("warning: ")
        if warning == text:
            notice(text)
        elif not warning.startswith(of_nodes):  # a node's own checks say those
            checks.append(Check.of_message(THIS_MACHINE, "warning", warning))

    testbed = Testbed(path, inventory, emulate=emulate, notice=hear, trust_new_hosts=trust_new_hosts)
    try:
        with testbed.running():
            checks.extend(_check_testbed(testbed, notice))
    except EdgebedError as error:
        if len(testbed.unreachable) < len(inventory.nodes):
            checks.append(Check.of_message(THIS_MACHINE, "failed", str(error)))
    checks += [Check.of_message(name, "failed", cause) for name, cause in testbed.unreachable.items()]
    order = [THIS_MACHINE, *inventory.nodes]
    return sorted(checks, key=lambda check: order.index(check.subject))


def _check_testbed(testbed: Testbed, notice: Callable[[str], None]) -> list[Check]:
    # Not at the top: they load torch, which this machine may lack.
    from orchestrator.doctor.links import check_each_link
    from orchestrator.doctor.node import NodeDoctor

    def check_node(name: str) -> list[Check]:
        node, cache = testbed.node(name), testbed.inventory.nodes[name].cache
        facts, report = testbed.surveys[name].facts, testbed.report.nodes[name]
        return list(NodeDoctor(node, testbed.tool(name), facts, report, testbed.links, cache).checks())

    links = list(check_each_link(testbed))  # first, while nothing else loads the nodes
    notice("checking each policy on each node")
    found, _ = on_each(
        [name for name in testbed.inventory.nodes if name not in testbed.unreachable], check_node
    )
    return [*(check for checks in found.values() for check in checks), *links]
