"""Finds the response that a later slice belongs to. In recorded traffic, responses interleave."""

from collections.abc import Hashable, Iterable

import numpy as np

from orchestrator.workloads.details import Details

# Most responses that end in the middle of a file never go on, so only the latest are remembered.
_REMEMBERED_PLACES, _REMEMBERED_AT_A_PLACE = 2**17, 64


class Joiner:
    """Rows must come in order."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[Hashable, int], list[int]] = {}  # by stream, and the byte that comes next
        self._latest: dict[Hashable, int] = {}

    def join(self, labels: np.ndarray, streams: Iterable[Hashable], details: Details) -> np.ndarray:
        """For each row, the label of its response's first row. A stream is one file at one node."""
        waiting, latest, joined = self._waiting, self._latest, []
        columns = (each.tolist() for each in (labels, details.offset, details.sent, details.continues))
        for stream, label, offset, sent, continues in zip(streams, *columns, strict=True):
            if continues:
                responses = waiting.get((stream, offset))
                label = responses.pop() if responses else latest.get(stream, label)
            latest[stream] = label
            place = stream, offset + sent
            responses = waiting[place] = waiting.pop(place, [])
            responses.append(label)
            del responses[:-_REMEMBERED_AT_A_PLACE]
            joined.append(label)
            if len(waiting) > _REMEMBERED_PLACES:
                waiting = self._waiting = dict(list(waiting.items())[_REMEMBERED_PLACES // 2 :])
                latest = self._latest = {stream: latest[stream] for stream, _ in waiting}
        return np.array(joined, np.int64)
