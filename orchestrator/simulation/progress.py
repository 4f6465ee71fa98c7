"""How far an object has come on its way to a node.

Agents pass bytes on as they arrive, so a client that wants the start of a slice does not wait for its end.
"""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

from orchestrator.workloads.workload import Workload

Milestone = Callable[[float], simpy.Event]  # for a share of the object, the event of its having come


def awaited_shares(workload: Workload, slice_size: int) -> np.ndarray | None:
    """For each row, the share of its object up to the last byte sent. None if every row awaits all."""
    details = workload.details
    if details is None:
        return None
    starts = np.where(details.total > 0, details.offset % slice_size, details.offset)
    shares = np.where(
        details.bypasses | (details.size == 0), 1, (starts + details.sent) / details.size.clip(min=1)
    )
    return shares if (shares < 1).any() else None


class Progress:
    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self._sources = env.event()

    def follow(self, *sources: Milestone, delay: float = 0.0) -> None:
        """Bytes come `delay` after they have passed all of these. A second attempt is not followed."""
        if not self._sources.triggered:
            self._sources.succeed((sources, delay))

    def reached(self, share: float) -> simpy.Event:
        """It may never happen, if the fetch fails."""
        return self._env.process(self._wait_for(share))

    def _wait_for(self, share: float) -> Generator[simpy.Event, Any, None]:
        sources, delay = yield self._sources
        yield self._env.all_of([reached(share) for reached in sources])
        yield self._env.timeout(delay)
