"""A request's way through a timed simulation: the steps that an agent takes, with their delays."""

from collections.abc import Generator
from typing import Any, NamedTuple

import simpy

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER
from agent_node.served import REVALIDATED
from agent_node.serving.body import WINDOW
from orchestrator.simulation.cluster import SimulatedCluster
from orchestrator.simulation.latency import SERVICE_SECONDS
from orchestrator.simulation.messages import Messages
from orchestrator.simulation.network import SimulatedNetwork
from orchestrator.simulation.progress import Progress
from orchestrator.simulation.wanted import Wanted


class Response(NamedTuple):
    outcome: int
    via: int = -1
    shared: bool = False
    marks: int = 0  # those that the copy adds


Serve = Generator[simpy.Event, Any, Response]
_Fetch = tuple[int, str, int, bool]  # the node, the key, the version, and whether it is a relay


class Serving:
    def __init__(
        self, env: simpy.Environment, cluster: SimulatedCluster, network: SimulatedNetwork, messages: Messages
    ) -> None:
        self._env, self._cluster, self._network, self._messages = env, cluster, network, messages
        self._hashed = cluster.spec.route == "hash"
        self._fetches: dict[_Fetch, tuple[simpy.Event, Progress | None]] = {}

    def serve(self, node: int, wanted: Wanted, progress: Progress | None, forwarded: bool = False) -> Serve:
        """Ends when all of the object is here. `progress`, if there is one, is told how it comes."""
        core, copies = self._cluster.cores[node], self._cluster.copies
        if wanted.fails:
            yield from self._fetch(node, wanted, ORIGIN, None)
            return Response(FAILED)
        core.now = max(core.now, wanted.now)
        source, marks = copies.lookup(core, wanted, forwarded)
        self._messages.send_all()
        if source == node:
            is_confirmed = not marks & REVALIDATED or (yield from self._ask_origin(node))
            if progress and is_confirmed:
                progress.follow()
            return Response(LOCAL, marks=marks) if is_confirmed else Response(FAILED)
        if wanted.bypasses:
            response = yield from self._fetch(node, wanted, source, None)
            return Response(FAILED) if self._network.is_dead(node) else response
        # An owner's fetch never waits for a relay, or two nodes that swap roles would wait for each other.
        fetch = node, wanted.key, wanted.version, self._hashed and source != ORIGIN
        leader, leaders_progress = self._fetches.get(fetch, (None, None))
        if leader:
            if progress and leaders_progress:
                progress.follow(leaders_progress.reached)
            response = yield leader
        else:
            response = yield from self._lead(fetch, wanted, source, progress)
        if response.outcome == FAILED or self._network.is_dead(node) or core is not self._cluster.cores[node]:
            return Response(FAILED)
        if not self._hashed or response.via == source:  # a home that went round a dead owner keeps nothing
            if leader:
                core.shared_fetch(wanted.key, wanted.size, response.via)
            else:
                copies.fetched(core, wanted, response.via)
        self._messages.send_all()
        return Response(LOCAL, shared=True) if leader else response

    def _lead(self, fetch: _Fetch, wanted: Wanted, source: int, progress: Progress | None) -> Serve:
        """A fetch that others may ride on. If it is not being stored, only until its start has passed by."""
        node, done = fetch[0], self._env.event()

        def close(_: object = None) -> None:
            if self._fetches.get(fetch) == (done, progress):
                del self._fetches[fetch]

        self._fetches[fetch] = done, progress
        if progress and wanted.fetched > WINDOW:
            core = self._cluster.cores[node]
            if wanted.size > core.capacity or (source != ORIGIN and core.route in ("hash", "exclusive")):
                progress.reached(WINDOW / wanted.fetched).callbacks.append(close)
        response = yield from self._fetch(node, wanted, source, progress)
        close()
        done.succeed(response)
        return response

    def _fetch(self, node: int, wanted: Wanted, source: int, progress: Progress | None) -> Serve:
        if source != ORIGIN and self._network.reaches(node, source):
            response = yield from self._ask_peer(node, wanted, source, progress)
            if response.outcome != FAILED:
                return response
        if not (yield from self._ask_origin(node)):
            return Response(FAILED)
        yield self._transfer(node, ORIGIN, wanted, progress)
        return Response(FROM_ORIGIN)

    def _transfer(self, node: int, source: int, wanted: Wanted, progress: Progress | None) -> simpy.Event:
        transfer = self._network.transfer(node, source, wanted.fetched)
        if progress:
            progress.follow(transfer.reached)
        return transfer.done

    def _ask_origin(self, node: int) -> Generator[simpy.Event, Any, bool]:
        """One round trip; false if the origin cannot be reached."""
        if not self._network.reaches(node, ORIGIN):
            return False
        yield self._env.timeout(self._network.rtt(node, ORIGIN) + SERVICE_SECONDS)
        return True

    def _ask_peer(self, node: int, wanted: Wanted, source: int, progress: Progress | None) -> Serve:
        env, network, copies = self._env, self._network, self._cluster.copies
        one_way = network.rtt(node, source) / 2
        yield env.timeout(one_way + SERVICE_SECONDS)
        peer = self._cluster.cores[source]
        if self._hashed:
            # The owner passes bytes on as they come, so its fetch and this transfer overlap.
            at_once = copies.is_fresh(peer, wanted)
            owners_progress = progress and Progress(env)
            at_owner = env.process(self.serve(source, wanted, owners_progress, forwarded=True))
            yield env.timeout(0 if at_once else network.rtt(source, ORIGIN) + SERVICE_SECONDS)
            transfer = network.transfer(node, source, wanted.fetched)
            if progress and owners_progress:
                progress.follow(transfer.reached, owners_progress.reached, delay=one_way)
            yield transfer.done
            response = yield at_owner
            yield env.timeout(one_way)
            return response._replace(
                outcome=PEER if response.outcome == LOCAL else response.outcome, via=source
            )
        peer.now = max(peer.now, wanted.now)
        held, marks = copies.serve_peer(peer, wanted)
        self._messages.send_all()
        if marks & REVALIDATED:
            held = yield from self._ask_origin(source)
        yield env.timeout(one_way)
        if not held:
            return Response(FAILED)
        yield self._transfer(node, source, wanted, progress)
        return Response(PEER, source, marks=marks)
