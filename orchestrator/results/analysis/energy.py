"""Energy from the nodes' power meters. Where a meter is absent or has gaps, none is reported."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from orchestrator.results.analysis.measured import Measured

MAX_UNMETERED_SHARE = 0.1
NEIGHBOURS = (
    7  # steps on either side, whose median is the usual step: agents read less often as a run goes on
)


def joules_by_node(measured: Measured) -> list[float | None]:
    """What each node used in the run's turns, from the first measured request to the end of the last."""
    if measured.end <= measured.begin or not measured.source.turns:
        return [None] * len(measured.cluster)
    spans = np.array(measured.source.turns, float).clip(measured.begin, measured.end)
    meters = [_Meter(spans) for _ in measured.cluster.names]
    for readings in measured.source.power():
        readings = readings[np.lexsort((readings[:, 0], readings[:, 1]))]
        firsts = np.searchsorted(readings[:, 1], np.arange(len(meters) + 1))
        for meter, first, end in zip(meters, firsts, firsts[1:], strict=False):
            meter.add(readings[first:end, 0], readings[first:end, 2])
    return [meter.joules() for meter in meters]


class _Meter:
    """Integrates one node's power over some spans of time, by the trapezoid rule."""

    def __init__(self, spans: np.ndarray) -> None:
        self._edges = spans.ravel()
        self._length = float(np.diff(spans).sum())
        self._joules = self._unmetered = 0.0
        self._inside = 0  # readings
        self._recent = np.zeros(0)  # the times of the latest readings, those without power too
        self._done, self._watts = -math.inf, math.nan  # the latest reading

    def add(self, seconds: np.ndarray, watts: np.ndarray) -> None:
        self._recent = np.append(self._recent[-2 * NEIGHBOURS :], seconds)
        seconds, watts = seconds[np.isfinite(watts)], watts[np.isfinite(watts)]
        if len(seconds):
            self._inside += int((self._within(seconds) & ~np.isin(seconds, self._edges)).sum())
            self._advance(seconds, watts)

    def joules(self) -> float | None:
        if self._inside < 2:
            return None
        if self._done < self._edges[-1]:
            self._advance(self._edges[-1:], np.array([self._watts]))
        return None if self._unmetered > MAX_UNMETERED_SHARE * self._length else self._joules

    def _advance(self, seconds: np.ndarray, watts: np.ndarray) -> None:
        if math.isfinite(self._done):
            seconds, watts = np.append(self._done, seconds), np.append(self._watts, watts)
        times = np.union1d(seconds, self._edges[(self._edges > self._done) & (self._edges < seconds[-1])])
        steps, power = np.diff(times) * self._within(times[:-1]), np.interp(times, seconds, watts)
        self._joules += float((steps * (power[1:] + power[:-1]) / 2).sum())
        self._unmetered += float(steps[steps > 2.5 * self._usual_steps(times[:-1])].sum())
        self._done, self._watts = float(seconds[-1]), float(watts[-1])

    def _usual_steps(self, seconds: np.ndarray) -> np.ndarray:
        steps = np.diff(self._recent) if len(self._recent) > 1 else np.zeros(1)
        usual = np.median(
            sliding_window_view(np.pad(steps, NEIGHBOURS, "reflect"), 2 * NEIGHBOURS + 1), axis=1
        )
        return usual[(np.searchsorted(self._recent, seconds, "right") - 1).clip(0, len(usual) - 1)]

    def _within(self, seconds: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges, seconds, "right") % 2 == 1
