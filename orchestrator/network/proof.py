"""What came of a real fetch over one link, at a deploy."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class LinkProof:
    node: str  # that fetched
    source: str  # a peer, the origin or the broker
    address: str  # that the node connects to
    relayed: bool  # through SSH and this machine
    failure: str | None = None
    round_trip: float | None = None  # seconds

    def as_json(self) -> dict[str, Any]:
        return {
            "node": self.node,
            "source": self.source,
            "way": "relayed" if self.relayed else "IPv6" if ":" in self.address else "IPv4",
            "ok": self.failure is None,
            "failure": self.failure,
            "round_trip_ms": None if self.round_trip is None else round(self.round_trip * 1e3, 3),
        }
