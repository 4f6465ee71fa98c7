"""Means over seeds with Student's t intervals, and differences paired by seed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean, stdev

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    mean: float
    half_width: float | None  # of the 95% interval; None with one seed
    count: int

    @property
    def low(self) -> float:
        return self.mean - (self.half_width or 0.0)

    @property
    def high(self) -> float:
        return self.mean + (self.half_width or 0.0)

    @property
    def excludes_zero(self) -> bool:
        return self.half_width is not None and abs(self.mean) > self.half_width

    @property
    def p_value(self) -> float | None:
        """Two-sided, against a true mean of zero. None where the values do not vary."""
        if not self.half_width:
            return None
        from scipy.special import stdtr

        return float(2 * stdtr(self.count - 1, -abs(self.mean) / self.half_width * _t_quantile(self.count)))


def estimate(values: Iterable[float], confidence: float = CONFIDENCE) -> Estimate | None:
    sample = list(values)
    if len(sample) < 2:
        return Estimate(sample[0], None, 1) if sample else None
    error = stdev(sample) / len(sample) ** 0.5
    return Estimate(fmean(sample), _t_quantile(len(sample), confidence) * error, len(sample))


def paired(first: Mapping[int, float], second: Mapping[int, float]) -> Estimate | None:
    """First less second, over the seeds that both have."""
    return estimate(first[seed] - second[seed] for seed in first if seed in second)


def _t_quantile(count: int, confidence: float = CONFIDENCE) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, (1 + confidence) / 2))
