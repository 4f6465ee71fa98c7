"""What a node has counted and timed in a run."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace


@dataclass
class NodeMetrics:
    """The fields' names are keys of summary.json."""

    updates: int = 0
    evictions: int = 0
    control_bytes: int = 0  # the policy's own messages
    provider: str | None = None  # what runs its networks
    # A simulation has none of the rest.
    news_bytes: int = 0  # directory updates
    record_bytes: int = 0
    unsent_reports: int = 0
    refused_weights: int = 0
    inference_us: dict[str, float] | None = None  # by percentile
    decision_us: dict[str, float] | None = None
    counters: dict[str, int] = field(default_factory=dict)  # of troubles, by name
    peer_failures: dict[str, int] = field(default_factory=dict)  # fetches that failed, by the peer's name

    def followed_by(self, later: NodeMetrics) -> NodeMetrics:
        """Over an agent's restart counts add up, and the rest is as the later agent has it."""
        sums = {name: own + getattr(later, name) for name, own in vars(self).items() if isinstance(own, int)}
        counters = Counter(self.counters)
        counters.update(later.counters)
        failures = Counter(self.peer_failures) + Counter(later.peer_failures)
        return replace(later, **sums, counters=dict(counters), peer_failures=dict(failures))
