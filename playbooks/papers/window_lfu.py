"""Controls for A3C: fixed rules with its actor's state and actions."""

from collections import Counter, deque
from dataclasses import dataclass, field

from agent_node.policy import PlanningPolicy


@dataclass
class WindowOptions:
    window: int = field(default=600, metadata={"help": "the requests that are counted"})
    threshold: int = field(
        default=2, metadata={"help": "requests in the window that an object needs to enter"}
    )
    always: bool = field(default=False, metadata={"help": "admit every object, whatever its count"})


class WindowLfu(PlanningPolicy):
    """Replaces A3C's slot 1, the least requested and then least recent object. For objects of one size."""

    Options = WindowOptions

    def __init__(self, node, options):
        super().__init__(node, options)
        self.recent = deque()
        self.counts = Counter()
        self.held = {}  # the least recent first

    def on_hit(self, key, size):
        self.held[key] = self.held.pop(key)
        self.count(key)

    def on_miss(self, key, size, source):
        self.count(key)

    def on_insert(self, key, size):
        self.held[key] = size

    def on_remove(self, key, size):
        del self.held[key]

    def count(self, key):
        self.recent.append(key)
        self.counts[key] += 1
        if len(self.recent) > self.options.window:
            self.counts[self.recent.popleft()] -= 1

    def plan(self, key, size, shortfall):
        if self.counts[key] < self.options.threshold and not self.options.always:
            return None
        victim = min(self.held, key=self.counts.__getitem__)
        return [victim] if self.options.always or self.counts[key] > self.counts[victim] else None
