"""What real traffic's responses were: their statuses, their freshness, and what could not be cached."""

from collections import Counter
from typing import Any

import numpy as np

from agent_node.cluster import FROM_ORIGIN, Cluster
from agent_node.served import CACHEABLE, REVALIDATED, STALE, UNCACHEABLE
from orchestrator.results.analysis.pieces import NO_RESPONSE, Piece, Source

# The agent's reasons, and then one that follows from the cluster.
REASONS = UNCACHEABLE | {"too-large": "it was larger than the cache of the node that fetched it"}
_TOO_LARGE = len(UNCACHEABLE)


def why_uncacheable(piece: Piece, cluster: Cluster) -> np.ndarray:
    """For each row, a place in REASONS."""
    assert piece.details
    reasons = piece.details.uncacheable
    has_no_room = (piece.outcome == FROM_ORIGIN) & (
        piece.sizes > np.array(cluster.capacities)[piece.fetchers]
    )
    return np.where((reasons == CACHEABLE) & has_no_room, _TOO_LARGE, reasons)


class Responses:
    def __init__(self, source: Source) -> None:
        self._cluster, self._knows_freshness = source.cluster, source.knows_freshness
        self._statuses: Counter[int] = Counter()
        self._requests, self._bytes = np.zeros((2, len(REASONS)), np.int64)  # by reason
        self._revalidations = self._stale = 0
        self._uploaded: int | None = None

    def add(self, piece: Piece) -> None:
        details, is_request = piece.details, piece.is_request
        assert details
        statuses, counts = np.unique(details.status[is_request], return_counts=True)
        self._statuses.update(dict(zip(statuses.tolist(), counts.tolist(), strict=True)))
        reasons = why_uncacheable(piece, self._cluster)
        self._requests += np.bincount(reasons[is_request], minlength=len(REASONS))
        self._bytes += np.bincount(reasons, details.sent, len(REASONS)).astype(np.int64)
        self._revalidations += int(np.count_nonzero(details.marks & REVALIDATED))
        self._stale += int(np.count_nonzero(details.marks[is_request] & STALE))
        if piece.uploaded is not None:
            self._uploaded = (self._uploaded or 0) + int(piece.uploaded.sum())

    def summary(self) -> dict[str, Any]:
        by_reason = {
            name: self._amounts(slice(place, place + 1))
            for place, name in enumerate(REASONS)
            if name and (self._requests[place] or self._bytes[place])
        }
        return {
            "statuses": {
                "none" if status == NO_RESPONSE else str(status): count
                for status, count in sorted(self._statuses.items())
            },
            "revalidations": self._revalidations if self._knows_freshness else None,
            "stale_responses": self._stale if self._knows_freshness else None,
            "upload_bytes": self._uploaded,
            "uncacheable": self._amounts(slice(CACHEABLE + 1, None)) | {"reasons": by_reason},
        }

    def _amounts(self, reasons: slice) -> dict[str, Any]:
        requests, size = int(self._requests[reasons].sum()), int(self._bytes[reasons].sum())
        all_requests, all_bytes = int(self._requests.sum()), int(self._bytes.sum())
        return {
            "requests": requests,
            "bytes": size,
            "request_share": requests / all_requests if all_requests else None,
            "byte_share": size / all_bytes if all_bytes else None,
        }
