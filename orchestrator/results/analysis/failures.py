"""A run's failed requests, warm-up included, and the reasons that they give to degrade it."""

from collections import Counter

import numpy as np

from agent_node.cluster import FAILED
from orchestrator.results.analysis.pieces import NO_RESPONSE, Piece
from orchestrator.runs.run_log import failed_requests
from orchestrator.workloads.details import FIRST_ERROR


class Failures:
    def __init__(self, names: list[str], *, is_field: bool) -> None:
        self._names, self._is_field = names, is_field
        self._requests, self._later_slices = np.zeros((2, len(names)), np.int64)  # by node
        self._fates: Counter[str] = Counter()

    @property
    def count(self) -> int:
        return int(self._requests.sum())

    def add(self, piece: Piece) -> None:
        rows = np.flatnonzero(piece.outcome == FAILED)
        if piece.details and not self._is_field:  # an error that the trace records is part of the experiment
            rows = rows[~piece.details.failed[rows]]
        if not len(rows):
            return
        is_request = piece.is_request[rows]
        self._requests += np.bincount(piece.homes[rows[is_request]], minlength=len(self._names))
        self._later_slices += np.bincount(piece.homes[rows[~is_request]], minlength=len(self._names))
        if piece.details:
            statuses, counts = np.unique(piece.details.status[rows[is_request]], return_counts=True)
            for status, count in zip(statuses.tolist(), counts.tolist(), strict=True):
                self._fates[_fate(status)] += count

    def reasons(self) -> list[str]:
        fates = ", ".join(f"{count} {fate}" for fate, count in self._fates.most_common())
        reasons = [
            f"{reason} ({fates})" if fates else reason
            for reason in failed_requests(self._requests, self._names)
        ]
        if cut := self._later_slices.sum():
            places = (f"{n} at {name}" for name, n in zip(self._names, self._later_slices, strict=True) if n)
            reasons.append(f"{cut} later slices failed, which cut their responses off: {', '.join(places)}")
        return reasons


def _fate(status: int) -> str:
    if status == NO_RESPONSE:
        return "with no response"
    return f"with status {status}" if status >= FIRST_ERROR else "cut off"
