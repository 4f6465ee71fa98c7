"""Holds the leases of a campaign's boards."""

import math
import os
import threading
import time
from collections.abc import Callable
from datetime import datetime, timedelta

from orchestrator.provision.access import Access
from orchestrator.provision.on_node.leases import Lease, give_up, take
from orchestrator.provision.parallel import on_each
from orchestrator.provision.state import DeployedNode, whoami

LEASE_SECONDS = 120.0


def describe(lease: Lease) -> str:
    until = datetime.now().astimezone() + timedelta(seconds=lease.seconds)
    holder = "".join(filter(str.isprintable, lease.holder))  # another user wrote it
    return f"leased to {holder} until {until:%H:%M:%S %Z} ({math.ceil(lease.seconds)} s from now)"


class Leases:
    """Renews them in the background, so that they run out soon after this process dies."""

    def __init__(self, access: Access, testbed: str, name: str, notice: Callable[[str], None]) -> None:
        self._access = access
        self._testbed = testbed
        self._holder = f"{whoami()} (testbed {name}, process {os.getpid()})"
        self._notice = notice
        self._held: dict[str, DeployedNode] = {}
        self.lost: set[str] = set()
        self._until = 0.0  # the end of a field campaign, for which they outlast this process
        self._over = threading.Event()
        threading.Thread(target=self._renew, daemon=True).start()

    def take(self, node: DeployedNode) -> Lease:
        """The lease in force afterwards: ours, or another's."""
        seconds = LEASE_SECONDS + max(self._until - time.monotonic(), 0.0)
        lease = self._access.tool(node).within(30).call(take, self._testbed, self._holder, seconds)
        assert lease
        if lease.testbed == self._testbed:
            self._held[node.name] = node
        return lease

    def extend(self, seconds: float) -> None:
        self._until = time.monotonic() + seconds
        if seconds > LEASE_SECONDS:
            threading.Thread(target=self._take_all, daemon=True).start()

    def leave_in_force(self) -> None:
        self._over.set()

    def give_up(self, access: Access) -> None:
        self._over.set()
        held = dict(self._held)
        on_each(held, lambda name: access.tool(held[name]).within(30).call(give_up, self._testbed))

    def _renew(self) -> None:
        while not self._over.wait(LEASE_SECONDS / 4):
            self._take_all()

    def _take_all(self) -> None:
        leases, _ = on_each(list(self._held), lambda name: self.take(self._held[name]))
        for name, lease in leases.items():
            if lease.testbed != self._testbed and name not in self.lost:
                self.lost.add(name)
                self._notice(f"warning: {name} was out of reach for too long, and is now {describe(lease)}")
