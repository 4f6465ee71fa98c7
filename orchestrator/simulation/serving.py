"""A request's way through a timed simulation: the steps that an agent takes, with their delays."""

from collections.abc import Generator
from typing import Any, NamedTuple

import simpy

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER
from orchestrator.simulation.cluster import SimulatedCluster
from orchestrator.simulation.latency import SERVICE_SECONDS
from orchestrator.simulation.messages import Messages
from orchestrator.simulation.network import SimulatedNetwork


class Response(NamedTuple):
    outcome: int
    via: int = -1
    shared: bool = False


Serve = Generator[simpy.Event, Any, Response]


class Serving:
    def __init__(
        self, env: simpy.Environment, cluster: SimulatedCluster, network: SimulatedNetwork, messages: Messages
    ) -> None:
        self._env, self._cluster, self._network, self._messages = env, cluster, network, messages
        self._hashed = cluster.spec.route == "hash"
        self._fetches: dict[tuple[int, str, bool], simpy.Event] = {}

    def serve(self, node: int, key: str, size: int, now: float, forwarded: bool = False) -> Serve:
        core = self._cluster.cores[node]
        core.now = max(core.now, now)
        source = core.lookup(key, forwarded)
        self._messages.send_all()
        if source == node:
            return Response(LOCAL)
        # An owner's fetch never waits for a relay, or two nodes that swap roles would wait for each other.
        fetch = node, key, self._hashed and source != ORIGIN
        leader = self._fetches.get(fetch)
        if leader:
            response = yield leader
        else:
            self._fetches[fetch] = self._env.event()
            response = yield from self._fetch(node, key, size, now, source)
            self._fetches.pop(fetch).succeed(response)
        if response.outcome == FAILED or self._network.is_dead(node) or core is not self._cluster.cores[node]:
            return Response(FAILED)
        if not self._hashed or response.via == source:  # a home that went round a dead owner keeps nothing
            (core.shared_fetch if leader else core.fetched)(key, size, response.via)
        self._messages.send_all()
        return Response(LOCAL, shared=True) if leader else response

    def _fetch(self, node: int, key: str, size: int, now: float, source: int) -> Serve:
        network = self._network
        if source != ORIGIN and network.reaches(node, source):
            response = yield from self._ask_peer(node, key, size, now, source)
            if response.outcome != FAILED:
                return response
        if not network.reaches(node, ORIGIN):
            return Response(FAILED)
        yield self._env.timeout(network.rtt(node, ORIGIN) + SERVICE_SECONDS)
        yield network.transfer(node, ORIGIN, size)
        return Response(FROM_ORIGIN)

    def _ask_peer(self, node: int, key: str, size: int, now: float, source: int) -> Serve:
        env, network = self._env, self._network
        one_way = network.rtt(node, source) / 2
        yield env.timeout(one_way + SERVICE_SECONDS)
        peer = self._cluster.cores[source]
        if self._hashed:
            # The owner passes bytes on as they come, so its fetch and this transfer overlap.
            first_byte = 0 if key in peer.contents else network.rtt(source, ORIGIN) + SERVICE_SECONDS
            at_owner = env.process(self.serve(source, key, size, now, forwarded=True))
            yield env.timeout(first_byte)
            yield network.transfer(node, source, size)
            response = yield at_owner
            yield env.timeout(one_way)
            return Response(PEER if response.outcome == LOCAL else response.outcome, source, response.shared)
        peer.now = max(peer.now, now)
        held = peer.serve_peer(key)
        self._messages.send_all()
        yield env.timeout(one_way)
        if not held:
            return Response(FAILED)
        yield network.transfer(node, source, size)
        return Response(PEER, source)
