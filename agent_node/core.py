"""One node's decisions and bookkeeping. The daemon and the simulator both drive this."""

from __future__ import annotations

from random import Random
from typing import TYPE_CHECKING, Any, Callable, Iterable, List, Tuple

from agent_node.cluster import ORIGIN, Cluster
from agent_node.directory import Directory
from agent_node.policy import Payload, Policy
from agent_node.registry import load_policy
from agent_node.run_spec import RunSpec

if TYPE_CHECKING:
    from agent_node.inference import Model

# What a node asks of its driver: (node index, one of these kinds, a payload or a key).
REPORT, SUMMARY, PREFETCH = "report", "summary", "prefetch"
Outbox = List[Tuple[int, str, Any]]


class PolicyError(Exception):
    """A policy broke its contract with the node."""


class NodeCore:
    """Implements `policy.Node` for the policy; the methods above that part are for drivers."""

    def __init__(
        self,
        spec: RunSpec,
        index: int,
        *,
        directory: Directory | None = None,
        outbox: Outbox | None = None,
        models: dict[str, Model] | None = None,
    ) -> None:
        self.index = index
        self.cluster: Cluster = spec.cluster
        self.route = spec.route
        self.capacity = spec.cluster.capacities[index]
        self.used = 0
        self.contents: dict[str, int] = {}
        self.now = 0.0
        self.random = Random(f"{spec.seed}/{index}")
        self.models = models or {}
        self.learning = spec.learning
        self.updates = 0
        self.evictions = 0
        self.directory = directory or Directory()
        self.outbox: Outbox = [] if outbox is None else outbox
        # Told (key, held) of every change. Drivers use it to delete files and to tell other nodes.
        self.on_change: Callable[[str, bool], None] | None = None
        self._own_bit = 1 << index
        self._hashed = spec.route == "hash"
        self._exclusive = spec.route == "exclusive"
        self._join(frozenset(spec.absent))
        self.policy = self._new_policy(spec)

    @property
    def provider(self) -> str | None:
        """What runs this node's networks."""
        return "; ".join(dict.fromkeys(model.provider for model in self.models.values())) or None

    @property
    def members(self) -> list[int]:
        return [node for node in range(len(self.cluster)) if node not in self._absent]

    def lookup(self, key: str, forwarded: bool = False) -> int:
        """Where a request is served: this node's index (a hit, now counted), a peer's, or ORIGIN.

        On the hash route the peer is the owner, and calls this with `forwarded`. On the others it
        calls `serve_peer`.
        """
        if self._hashed and not forwarded:
            owner = self._ring.owner(key)
            if owner != self.index:
                return owner
        size = self.contents.get(key)
        if size is not None:
            self.policy.on_hit(key, size)
            return self.index
        bits = self.directory.holders.get(key)
        if bits:
            for neighbour in self._sources:
                if bits >> neighbour & 1:
                    return neighbour
        return ORIGIN

    def owner(self, key: str) -> int:
        """The node whose cache a request for `key` goes to first."""
        return self._ring.owner(key) if self._hashed else self.index

    def serve_peer(self, key: str) -> bool:
        """A neighbour asks for `key`; false if its directory was stale."""
        size = self.contents.get(key)
        if size is None:
            return False
        self.policy.on_peer_hit(key, size)
        return True

    def fetched(self, key: str, size: int, source: int) -> bool:
        """A miss was served in full from `source`. True if the driver must now store the object."""
        if self._hashed and source != ORIGIN:
            return False
        if key in self.contents:  # a prefetch got there first
            self.policy.on_hit(key, size)
            return False
        policy = self.policy
        policy.on_miss(key, size, source)
        if size > self.capacity or (self._exclusive and source != ORIGIN) or not policy.admit(key, size):
            return False
        return self.store(key, size)

    def shared_fetch(self, key: str, size: int, source: int) -> None:
        """A request was served by another request's fetch, of which `fetched` has been told."""
        if key in self.contents:
            self.policy.on_hit(key, size)
        elif not self._hashed or source == ORIGIN:
            self.policy.on_miss(key, size, source)

    def prefetch_source(self, key: str) -> int:
        """Where to fetch `key` ahead from. A peer's policy is not told."""
        bits = self.directory.holders.get(key, 0) & ~self._own_bit
        if self._hashed:
            return (bits & -bits).bit_length() - 1 if bits else ORIGIN  # the first of them
        return next((node for node in self._sources if bits >> node & 1), ORIGIN)

    def store(self, key: str, size: int) -> bool:
        """Take an object without asking `admit`. True if the driver must now store it."""
        contents = self.contents
        room = self.capacity - size
        if room < 0 or key in contents:
            return False
        while self.used > room:
            victim = self.policy.victim()
            if victim not in contents:
                raise PolicyError(f"victim() returned {victim!r}, which this node does not hold")
            self.evict(victim)
        contents[key] = size
        self.used += size
        self.directory.add(key, self.index)
        if self.on_change:
            self.on_change(key, True)
        self.policy.on_insert(key, size)
        return True

    def apply_feedback(self, payload: Payload) -> None:
        for name, weights in payload.get("weights", {}).items():
            self.models[name].set_weights(weights)
        self.policy.on_feedback(payload)
        self.updates += 1

    def set_members(self, members: Iterable[int]) -> None:
        """A node joined or left. On the hash route, each new owner fetches what has become its own."""
        before = self._ring if self._hashed else None
        self._join(frozenset(range(len(self.cluster))).difference(members))
        if before:
            for key in list(self.directory.holders):
                if self._ring.owner(key) == self.index != before.owner(key):
                    self.prefetch(key)

    def drop_handed_over(self) -> None:
        """After the new owners have fetched: give up the objects that are no longer this node's."""
        if self._hashed:
            for key in [key for key in self.contents if self._ring.owner(key) != self.index]:
                self.evict(key)

    def _new_policy(self, spec: RunSpec) -> Policy:
        policy_class = load_policy(spec.policy, spec.source)
        return policy_class(self, policy_class.Options(**spec.options))

    def _join(self, absent: frozenset[int]) -> None:
        self._absent = absent
        sources = self.cluster.neighbours[self.index] if self.route in ("neighbours", "exclusive") else []
        self._sources = [node for node in sources if node not in absent]
        if self._hashed:
            self._ring = self.cluster.ring_without(absent)

    # The policy's side.

    def holders(self, key: str) -> list[int]:
        bits = self.directory.holders.get(key, 0)
        if bits in (0, self._own_bit):
            return []
        return [node for node in self._sources if bits >> node & 1]

    def report(self, payload: Payload) -> None:
        if self.learning:
            self.outbox.append((self.index, REPORT, payload))

    def share(self, payload: Payload) -> None:
        self.outbox.append((self.index, SUMMARY, payload))

    def prefetch(self, key: str) -> None:
        if key not in self.contents:
            self.outbox.append((self.index, PREFETCH, key))

    def evict(self, key: str) -> None:
        size = self.contents.pop(key, None)
        if size is None:
            return
        self.used -= size
        self.evictions += 1
        self.directory.remove(key, self.index)
        if self.on_change:
            self.on_change(key, False)
        self.policy.on_remove(key, size)
