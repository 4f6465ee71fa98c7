"""Choosing addresses that this machine does not use already."""

import json
from collections.abc import Iterable
from ipaddress import IPv4Network

from emulation.commands import EmulationError, run

PREFIX_LENGTH = 20
# Far from where routers, Docker and Kubernetes start. The last is set aside for benchmarks (RFC 2544).
POOLS = [IPv4Network(pool) for pool in ("10.213.0.0/16", "172.29.0.0/16", "198.19.0.0/16")]


def routed_networks() -> list[IPv4Network]:
    """Routes wider than a /8 are ways to the internet, such as a VPN's two halves, and claim nothing."""
    routes = json.loads(run(["ip", "-4", "-json", "route", "show", "table", "all"]) or "[]")
    networks = [IPv4Network(route["dst"], strict=False) for route in routes if route["dst"] != "default"]
    return [network for network in networks if network.prefixlen >= 8]


def free_subnet(taken: Iterable[IPv4Network]) -> IPv4Network:
    taken = list(taken)
    for pool in POOLS:
        for subnet in pool.subnets(new_prefix=PREFIX_LENGTH):
            if not any(subnet.overlaps(network) for network in taken):
                return subnet
    pools = ", ".join(map(str, POOLS))
    raise EmulationError(
        "no subnet is free for the emulated network, because this machine already has routes to all of "
        f"{pools}. Take another testbed or a VPN down"
    )
