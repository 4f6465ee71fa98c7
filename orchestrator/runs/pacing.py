"""When requests and events are due. Live and simulated runs follow the same timetable."""

import numpy as np

from orchestrator.config.events import Event
from orchestrator.config.playbook import Pace
from orchestrator.workloads.viewing import Viewing
from orchestrator.workloads.workload import Workload


def due_times(pace: Pace, workload: Workload) -> np.ndarray | None:
    """Seconds into the run for each row; None where a request waits for the one before."""
    if pace.rate:
        details = workload.details
        numbers = (np.cumsum(~details.continues) - 1).clip(0) if details else np.arange(len(workload))
        return numbers / pace.rate
    return workload.times / pace.speed if pace.speed else None


def responses_of(workload: Workload) -> tuple[np.ndarray, dict[int, list[int]]]:
    """The row at which each begins, and the later rows of those that have any."""
    first_rows, later = workload.first_rows, dict[int, list[int]]()
    is_first = first_rows == np.arange(len(workload))
    for row, first in zip(np.flatnonzero(~is_first).tolist(), first_rows[~is_first].tolist(), strict=True):
        later.setdefault(first, []).append(row)
    return np.flatnonzero(is_first), later


def viewing_at(pace: Pace, workload: Workload) -> Viewing | None:
    """The viewers whose players set the pace, if any do. None asks earlier than `due_times` says."""
    return workload.viewing.at_speed(pace.speed) if workload.viewing and pace.speed else None


class Agenda:
    """The events that are still to come."""

    def __init__(self, events: list[Event], due: np.ndarray | None) -> None:
        self.pending = [self._timed(event, due) for event in events]

    def take_due(self, seconds: float, requests: int) -> list[Event]:
        due = [event for event in self.pending if event.is_due(seconds, requests)]
        if due:
            self.pending = [event for event in self.pending if not event.is_due(seconds, requests)]
        return sorted(due, key=lambda event: (event.at or 0, event.at_request or 0))

    @staticmethod
    def _timed(event: Event, due: np.ndarray | None) -> Event:
        """In an open loop a request's number is a time, which passes even while no records arrive."""
        if due is None or event.at_request is None or event.at_request >= len(due):
            return event
        return event.model_copy(update={"at": float(due[event.at_request]), "at_request": None})
