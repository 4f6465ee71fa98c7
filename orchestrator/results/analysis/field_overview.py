"""A field campaign as a whole: what its report shows beside the runs' own metrics."""

from dataclasses import dataclass
from datetime import datetime, timezone
from functools import cached_property

import numpy as np

from agent_node.cluster import FAILED, OUTCOMES
from orchestrator.results.analysis.farthest import Farthest
from orchestrator.results.analysis.field_source import pieces_of
from orchestrator.results.analysis.pieces import Piece
from orchestrator.results.analysis.replayed import Replay
from orchestrator.runs.field_log import Gap, Milestone, Traffic, Turn

MAX_SLICES = 240
MIN_SLICE_REQUESTS = 50
_FINE_SLICES = 2880  # traffic is read once, and only then is it known how many slices it fills


@dataclass(frozen=True)
class Course:
    """The traffic in slices of equal time."""

    edges: np.ndarray  # seconds
    requests: np.ndarray  # [slice, outcome]
    latency: np.ndarray  # seconds, summed over a slice's served requests

    @property
    def served(self) -> np.ndarray:
        return self.requests[:, :FAILED].sum(1)


@dataclass
class FieldOverview:
    """Its times are seconds since it began."""

    began: float  # Unix time
    seconds: float  # how far it has been recorded
    names: list[str]  # of every node that has been in it
    turns: list[Turn]  # as far as they have come, in order
    milestones: list[Milestone]
    gaps: list[Gap]
    traffic: Traffic
    has_details: bool = False  # earlier releases recorded only whole objects
    replay: Replay | None = None
    no_replay: str = "no request has been served"  # why, if there is none

    @cached_property
    def course(self) -> Course:
        kinds, span = len(OUTCOMES), max(self.seconds, 1e-3)
        requests, latency = np.zeros(_FINE_SLICES * kinds, np.int64), np.zeros(_FINE_SLICES)
        farthest = Farthest(pieces_of(self.traffic))
        for piece in map(Piece.requests, map(farthest.added_to, pieces_of(self.traffic))):
            assert piece.started is not None
            started, outcome, took = piece.started, piece.request_outcome, piece.latency
            slices = (started / span * _FINE_SLICES).astype(int).clip(0, _FINE_SLICES - 1)
            requests += np.bincount(slices * kinds + outcome, minlength=len(requests))
            latency += np.bincount(slices[outcome < FAILED], took[outcome < FAILED], _FINE_SLICES)
        wanted = np.clip(requests.sum() // MIN_SLICE_REQUESTS, 10, MAX_SLICES)
        count = max(n for n in range(1, wanted + 1) if _FINE_SLICES % n == 0)
        return Course(
            np.linspace(0, span, count + 1),
            requests.reshape(count, -1, kinds).sum(1),
            latency.reshape(count, -1).sum(1),
        )

    @property
    def served(self) -> int:
        return int(self.course.served.sum())

    def time_at(self, seconds: float) -> str:
        return utc(self.began + seconds)


def utc(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, timezone.utc).strftime("%Y-%m-%d %H:%M:%S UTC")


def length_of(seconds: float) -> str:
    """In the largest unit of which it has at least two."""
    units = ((86400, "days"), (3600, "h"), (60, "min"))
    size, unit = next((pair for pair in units if seconds >= 2 * pair[0]), (1, "s"))
    return f"{round(seconds / size, 1):g} {unit}"
