"""Judges what the paper says of its curves: that they rise, stay level, or lie above one another.

A quantity here is an array of shares, with one for each seed.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from orchestrator.reproduction import verdicts
from orchestrator.reproduction.claims import Finding
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.verdicts import Verdict
from orchestrator.results.analysis.statistics import Estimate, estimate

ZIPF, CACHE = "workload.zipf.alpha", "cache"
UNIT = 1024  # bytes
ALMOST = 2.0  # percentage points: what "almost the same" and "almost constant" allow


class Curves:
    """One metric of the sweep."""

    def __init__(self, measured: Measurements, metric: str) -> None:
        self.alphas = sorted(set(measured.along(ZIPF)))
        self._at = {alpha: measured.at({ZIPF: alpha}) for alpha in self.alphas}
        self._metric = metric
        self.caches = np.array(self._at[self.alphas[0]].along(CACHE)) / UNIT

    def values(self, label: str, alpha: float) -> np.ndarray:
        """By cache size and seed."""
        return self._at[alpha].values(label, self._metric)

    def mean(self, label: str, alpha: float, least: float = 0, most: float = np.inf) -> np.ndarray:
        """Over the cache sizes from `least` to `most`."""
        return self.values(label, alpha)[(self.caches >= least) & (self.caches <= most)].mean(0)

    def gap(self, upper: str, lower: str, alpha: float, least: float = 0, most: float = np.inf) -> np.ndarray:
        return self.mean(upper, alpha, least, most) - self.mean(lower, alpha, least, most)

    def rise(self, label: str, alpha: float, least: float = 0, most: float = np.inf) -> np.ndarray:
        """Over the cache sizes from `least` to `most`."""
        chosen = (self.caches >= least) & (self.caches <= most)
        return _fitted_rise(self.caches[chosen], self.values(label, alpha)[chosen])

    def rise_with_zipf(self, quantity: Callable[[float], np.ndarray]) -> np.ndarray:
        return _fitted_rise(np.array(self.alphas), np.array([quantity(alpha) for alpha in self.alphas]))


def positive(quantities: Iterable[np.ndarray]) -> Finding:
    return _of_all([(each, verdicts.on_leading(each)) for each in map(in_points, quantities)])


def negative(quantities: Iterable[np.ndarray]) -> Finding:
    changes = map(in_points, quantities)
    return _of_all([(each, verdicts.on_leading(replace(each, mean=-each.mean))) for each in changes])


def near_zero(quantities: Iterable[np.ndarray]) -> Finding:
    changes = map(in_points, quantities)
    return _of_all([(e, verdicts.on_reaching(replace(e, mean=-abs(e.mean)), -ALMOST)) for e in changes])


def in_points(quantity: np.ndarray) -> Estimate:
    points = estimate((100 * quantity).tolist())
    assert points is not None
    return points


def signed(change: Estimate) -> str:
    return f"{change.mean:+.1f}" + ("" if change.half_width is None else f" ± {change.half_width:.1f}")


def _of_all(parts: list[tuple[Estimate, Verdict]]) -> Finding:
    """A claim about several curves holds if it holds for each. The least and the largest change are shown."""
    found = {verdict for _, verdict in parts}
    verdict = next(v for v in (Verdict.DOES_NOT_HOLD, Verdict.INCONCLUSIVE, Verdict.HOLDS) if v in found)
    changes = sorted((change for change, _ in parts), key=lambda change: change.mean)
    ends = changes if len(changes) == 1 else [changes[0], changes[-1]]
    return Finding(" to ".join(map(signed, ends)) + " points", verdict)


def _fitted_rise(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of a least-squares line from the first `x` to the last, which is less noisy than the two end points."""
    return np.polyfit(x, values, 1)[0] * np.ptp(x)
