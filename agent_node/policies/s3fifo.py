"""FIFO Queues are All You Need for Cache Eviction (Yang, Zhang, Qiu, Yue and Rashmi, 2023)."""

from __future__ import annotations

from dataclasses import dataclass, field

from agent_node.policies.parts.byte_queue import ByteQueue
from agent_node.policy import Node, Policy

MAX_HITS = 3  # a counter of two bits


@dataclass
class S3FifoOptions:
    small: float = field(default=0.1, metadata={"help": "the small queue's share of the cache"})
    ghost: float = field(default=0.9, metadata={"help": "evicted bytes remembered, as a share of the cache"})
    promote_hits: int = field(default=2, metadata={"help": "hits that take an object to the main queue"})

    def __post_init__(self) -> None:
        if not (0 < self.small < 1 and self.ghost >= 0 and self.promote_hits >= 1):
            raise ValueError(
                "`small` must lie between 0 and 1, `ghost` must be 0 or more, and "
                "`promote_hits` must be 1 or more"
            )


class S3Fifo(Policy):
    """New objects pass a small queue; those hit there, or back soon after, join the main queue."""

    name = "s3fifo"
    Options = S3FifoOptions

    def __init__(self, node: Node, options: S3FifoOptions) -> None:
        super().__init__(node, options)
        self.small, self.main, self.ghost = ByteQueue(), ByteQueue(), ByteQueue()
        self.small_limit = int(node.capacity * self.options.small)
        self.hits: dict[str, int] = {}
        self.returning: str | None = None  # the latest miss, if it was a ghost
        self.filling = True
        self.fitting_lead = 0  # requests for objects that fit the small queue, less those for others

    def on_hit(self, key: str, size: int) -> None:
        self.hits[key] += 1
        self.fitting_lead += 1 if size < self.small_limit else -1

    def on_miss(self, key: str, size: int, source: int) -> None:
        self.fitting_lead += 1 if size < self.small_limit else -1

    def admit(self, key: str, size: int) -> bool:
        self.returning = key if self.ghost.remove(key) else None
        # An object that would flush the small queue is refused, unless most would: then nothing were cached.
        return size < self.small_limit or self.fitting_lead < 0

    def on_insert(self, key: str, size: int) -> None:
        returning = self.ghost.remove(key) or key == self.returning
        overflows = self.filling and self.small.bytes >= self.small_limit
        (self.main if returning or overflows else self.small).push(key, size)
        self.hits[key] = 0

    def on_remove(self, key: str, size: int) -> None:
        del self.hits[key]
        if not self.main.remove(key):
            self.small.remove(key)
            self.ghost.push(key, size)
            while self.ghost.bytes > self.node.capacity * self.options.ghost:
                self.ghost.drop_oldest()

    def victim(self) -> str:
        self.filling = False
        if self.main.bytes <= self.node.capacity - self.small_limit or not self.main.bytes:
            while self.small.bytes:
                key = self.small.oldest()
                if self.hits[key] < self.options.promote_hits:
                    return key
                self.main.push(key, self.small.remove(key))
                self.hits[key] = 0
        while self.hits[(key := self.main.oldest())]:
            self.hits[key] = min(self.hits[key], MAX_HITS) - 1
            self.main.sizes.move_to_end(key)
        return key
