from itertools import islice

from agent_node import Policy


class SpareFirst(Policy):
    """LRU, but an old copy that a neighbour also holds leaves first."""

    def __init__(self, node, options):
        super().__init__(node, options)
        self.order = {}  # least recently requested first

    def on_insert(self, key, size):
        self.order[key] = None

    def on_hit(self, key, size):
        self.order[key] = self.order.pop(key)

    def on_remove(self, key, size):
        del self.order[key]

    def victim(self):
        oldest = list(islice(self.order, 32))
        return next((key for key in oldest if self.node.holders(key)), oldest[0])
