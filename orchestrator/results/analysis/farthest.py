"""A request's outcome is that of the farthest source which any of its slices came from."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from agent_node.cluster import FROM_ORIGIN, LOCAL, PEER
from orchestrator.results.analysis.pieces import Piece
from orchestrator.workloads.joining import Joiner


class Farthest:
    """Reads a run once, since a response's later slices may come long after its first."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        joiner = Joiner()
        found: dict[int, list[np.ndarray]] = {PEER: [np.zeros(0, int)], FROM_ORIGIN: [np.zeros(0, int)]}
        for piece in pieces:
            assert piece.details
            rows = np.flatnonzero((piece.details.total > 0) & piece.served)
            details = piece.details[rows]
            files = (each.tolist() for each in (piece.homes[rows], details.total, details.version))
            labels = np.where(details.continues, -1, piece.numbers[rows])
            numbers = joiner.join(labels, zip(*files, strict=True), details)
            for outcome, reached in found.items():
                reached.append(np.unique(numbers[details.continues & (piece.outcome[rows] == outcome)]))
        self._reached = {outcome: np.unique(np.concatenate(parts)) for outcome, parts in found.items()}

    def added_to(self, piece: Piece) -> Piece:
        later = np.full(len(piece), LOCAL, np.int8)
        for outcome, numbers in self._reached.items():
            within = numbers[slice(*np.searchsorted(numbers, [piece.first, piece.end]))]
            later[np.flatnonzero(piece.is_request)[within - piece.first]] = outcome
        return replace(piece, farthest=np.maximum(later, piece.outcome))
