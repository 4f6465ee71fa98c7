"""Popularity by rank, which every generator starts from."""

import numpy as np

from orchestrator.config.video import Video
from orchestrator.config.workload import Generated

# Past this many (node, object) pairs, a table of tastes would outweigh the requests.
MAX_POPULARITY_CELLS = 30_000_000


class Ranking:
    """Objects stand in a shuffled circle, so that a number says nothing of popularity.

    The common ranking starts at place 0 of the circle. Each group (a node or a vehicle) has a ranking of
    its own, which starts further round.
    """

    def __init__(
        self, options: Generated | Video, objects: int, groups: int, random: np.random.Generator
    ) -> None:
        weights = (1 + np.arange(objects) / (1 + options.plateau)) ** -options.alpha
        self.shares = weights / weights.sum()
        self.circle = random.permutation(objects).astype(np.int32)
        self.starts = (np.arange(1, groups + 1) * objects // (groups + 1)).astype(np.int32)
        self.taste = options.taste
        self.random = random

    def draw_ranks(self, count: int) -> np.ndarray:
        return self.random.choice(len(self.shares), count, p=self.shares).astype(np.int32)

    def objects_at(self, places: np.ndarray, groups: np.ndarray) -> np.ndarray:
        if self.taste:
            places = places + self.starts[groups] * (self.random.random(len(places)) < self.taste)
        return self.circle.take(places, mode="wrap")

    def by_object(self, by_place: np.ndarray) -> np.ndarray:
        values = np.empty_like(by_place)
        values[self.circle] = by_place
        return values

    def popularity(self, shares: np.ndarray, loads: np.ndarray) -> np.ndarray | None:
        """[group, object] -> probability, from each place's `shares` and each group's share of requests."""
        if not self.taste and np.ptp(loads) == 0:
            return np.broadcast_to(self.by_object(shares) * loads[0], (len(loads), len(shares)))
        if len(loads) * len(shares) > MAX_POPULARITY_CELLS:
            return None
        table = np.empty((len(loads), len(shares)))
        for group, start in enumerate(self.starts):
            table[group] = self.by_object((1 - self.taste) * shares + self.taste * np.roll(shares, start))
        table *= loads[:, None]
        return table


def mean_rotation(shares: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The mean of `np.roll(shares, step)` over `steps`."""
    size = len(shares)
    spectrum = np.fft.rfft(shares) * np.fft.rfft(np.bincount(steps, minlength=size) / len(steps))
    return np.fft.irfft(spectrum, size).clip(min=0)


def poisson_times(count: int, rate: float, random: np.random.Generator) -> np.ndarray:
    gaps = random.exponential(1 / rate, count)
    gaps[0] = 0
    return np.cumsum(gaps, out=gaps)
