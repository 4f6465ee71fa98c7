"""What one node remembers of the requests that it served or heard of, as a network's inputs.

The clock counts requests: the node's own, and those in the summaries that have reached it.
"""

from __future__ import annotations

from typing import Any, Collection
from zlib import crc32

import numpy as np

DECAYS = 16.0 * 5.0 ** np.arange(7)  # requests after which a request counts 1/e
_N = len(DECAYS)
# The columns of a row. HERE counts the node's own requests; ANYWHERE adds those that it heard of.
HERE, ANYWHERE, RATES = slice(0, _N), slice(_N, 2 * _N), slice(0, 2 * _N)
AGE_HERE, AGE_ANYWHERE, AGE_KNOWN, SECONDS_HERE, SECONDS_ANYWHERE = range(2 * _N, 2 * _N + 5)
GAP, SIZE = range(2 * _N + 5, 2 * _N + 7)  # GAP: seconds between the last two requests here
# Of the node, not the object: its clock, and the shares of recent requests that were its own, and misses.
CLOCK, BUSY, MISSING, FEATURES = range(2 * _N + 7, 2 * _N + 11)
CONSTANT, _WIDTH = FEATURES, FEATURES + 1  # a last column holds e, for the network's biases

_UNSEEN = 0.05  # the count that stands for no request, so that its logarithm exists
# Each decay's share in the prior; demand elsewhere also says a little about demand here.
_SHARES = 0.7 * np.array([0.03, 0.05, 0.08, 0.14, 0.2, 0.25, 0.25])
_PRIOR = np.kron([[1, 0.05], [0.1, 1]], _SHARES[:, None])
_LONG_AGO = -1e7
_BLANK = np.zeros(_WIDTH)
_BLANK[AGE_HERE:GAP], _BLANK[GAP] = _LONG_AGO, -_LONG_AGO

# Newer requests are added with a larger weight, so that all counts need decaying only once an era.
_ERA = 4096
UPKEEP_EVERY = 256  # requests between checks of the era, the limit and the scale of the rates
_COLUMN_DECAYS = np.tile(DECAYS, 2)
_WEIGHTS = np.zeros((_ERA, _WIDTH))
_WEIGHTS[:, RATES] = np.exp(np.arange(_ERA)[:, None] / _COLUMN_DECAYS)
_DIVISORS = np.where(_WEIGHTS > 0, _WEIGHTS, 1.0)
_HEARD = _WEIGHTS[:, None].copy()
_HEARD[:, :, HERE] = 0


def fingerprint(key: str) -> int:
    """Four bytes that stand for a key. Two keys that share them only share a forecast."""
    return crc32(key.encode("utf-8", "surrogatepass"))


def prior_weights(delay: float) -> np.ndarray:
    """Turns RATES into the rates here and anywhere, `delay` requests from now, with no training."""
    return _PRIOR * (_COLUMN_DECAYS / (_COLUMN_DECAYS + delay))[:, None]


class DemandHistory:
    """One row an object. Past `limit` objects that are not held, the coldest are forgotten.

    Single cells are read and written through memoryviews, in a third of the time that numpy takes.
    """

    def __init__(self, limit: int, nodes: int, held: Collection[int]) -> None:
        """`held` is a live view of the rows that must not be forgotten."""
        self.clock = 0
        self.rows: dict[int, int] = {}  # fingerprint -> row
        self.table = np.zeros((0, _WIDTH))
        self.fingerprints = np.zeros(0, np.uint32)
        self.requests = np.zeros((0, nodes), np.uint32)  # by each node, as that node last counted them
        self._nodes = nodes
        self._limit = limit
        self._held = held
        self._free: list[int] = []
        self._era_began = 0
        self._now = 0.0
        self._busy = self._missing = 0.5
        self._scale = np.zeros(_WIDTH)
        self._scale[AGE_HERE:GAP], self._scale[GAP:CLOCK] = -1, 1
        self._offset = np.ones(_WIDTH)
        self._offset[CONSTANT] = np.e
        self._offset_cells: Any = self._offset.data
        self._grow()
        self._upkeep()

    def row(self, mark: int) -> int:
        row = self.rows.get(mark)
        if row is None:
            if not self._free:
                self._grow()
            row = self.rows[mark] = self._free.pop()
            self._cells[row * _WIDTH + AGE_KNOWN] = self.clock
            self.fingerprints[row] = mark
        return row

    def add_request(self, mark: int, size: int, now: float, from_origin: bool) -> int:
        """One of this node's own requests. Returns its row."""
        self.clock = clock = self.clock + 1
        if clock >= self._upkeep_at:
            self._upkeep()
        row = self.rows.get(mark) or self.row(mark)
        if now > self._now:  # overlapping requests can set the workload's clock back a little
            self._now = now
        entry = self.table[row]
        entry += _WEIGHTS[clock - self._era_began]
        cells, at = self._cells, row * _WIDTH
        cells[at + GAP] = self._now - cells[at + SECONDS_HERE]
        cells[at + AGE_HERE] = cells[at + AGE_ANYWHERE] = clock
        cells[at + SECONDS_HERE] = cells[at + SECONDS_ANYWHERE] = self._now
        cells[at + SIZE] = size
        self._busy += (1 - self._busy) / 256
        self._missing += (from_origin - self._missing) / 16
        return row

    def count_own(self, row: int) -> int:
        """Adds one to this node's count of requests, and returns it."""
        count = self._counts[row * self._nodes]
        if count < 2**32 - 1:
            self._counts[row * self._nodes] = count = count + 1
        return count

    def requests_for(self, row: int) -> list[int]:
        return self._counts[row * self._nodes : (row + 1) * self._nodes].tolist()

    def hear(self, column: int, marks: list[int], counts: list[int]) -> None:
        """Another node's requests, each with that node's count of requests for the object."""
        self.clock = clock = self.clock + len(marks)
        if clock >= self._upkeep_at:
            self._upkeep()
        rows = [self.rows.get(mark) or self.row(mark) for mark in marks]
        cells, known_counts, nodes, now = self._cells, self._counts, self._nodes, self._now
        repeats = dict.fromkeys(rows, 0.0)
        for row, count in zip(rows, counts):
            cells[row * _WIDTH + AGE_ANYWHERE] = clock
            cells[row * _WIDTH + SECONDS_ANYWHERE] = now
            known_counts[row * nodes + column] = count
            repeats[row] += 1
        unique, times = np.array(list(repeats)), np.array(list(repeats.values()), ndmin=2)
        self.table[unique] = self.table.take(unique, 0) + times.T.dot(_HEARD[clock - self._era_began])
        self._busy *= (255 / 256) ** len(marks)

    def features(self, rows: np.ndarray | int) -> np.ndarray:
        """Positive numbers: counts become rates, and times become ages. Ages and sizes are one too large."""
        offset = self._offset_cells
        offset[AGE_HERE] = offset[AGE_ANYWHERE] = offset[AGE_KNOWN] = self.clock + 1
        offset[SECONDS_HERE] = offset[SECONDS_ANYWHERE] = self._now + 1
        offset[MISSING] = self._missing + 0.01
        return self.table[rows] * self._scales[self.clock - self._upkeep_at] + self._offset

    def _upkeep(self) -> None:
        if self.clock - self._era_began > _ERA - UPKEEP_EVERY:
            self.table[:, RATES] *= np.exp((self._era_began - self.clock) / _COLUMN_DECAYS)
            self._era_began = self.clock
        if len(self.rows) - len(self._held) > self._limit:
            self._forget_coldest()
        self._rescale()
        self._upkeep_at = self.clock + UPKEEP_EVERY

    def _forget_coldest(self) -> None:
        spare = np.zeros(len(self.table), bool)
        spare[list(self.rows.values())] = True
        spare[list(self._held)] = False
        rows = np.flatnonzero(spare)
        excess = len(rows) - self._limit * 7 // 8
        coldest = rows[np.argsort(self.table[rows, ANYWHERE.stop - 2])[:excess]]
        for mark in self.fingerprints[coldest].tolist():
            del self.rows[mark]
        self.table[coldest], self.requests[coldest] = _BLANK, 0
        self._free += coldest.tolist()

    def _rescale(self) -> None:
        """A count is divided by the requests that its decay has had time to cover."""
        passed, into_era = self.clock + UPKEEP_EVERY / 2, self.clock - self._era_began
        covered = -_COLUMN_DECAYS * np.expm1(-passed / _COLUMN_DECAYS)
        self._scale[RATES] = 1 / covered
        self._scales = self._scale / _DIVISORS[into_era : into_era + UPKEEP_EVERY]  # until the next upkeep
        self._offset[RATES] = _UNSEEN / covered
        self._offset[CLOCK] = min(passed, DECAYS[-1])
        self._offset[BUSY] = self._busy + 0.01

    def _grow(self) -> None:
        old = len(self.table)
        new = old + old // 8 + 256
        # In place, so that the table never stands in memory twice.
        self.table.resize((new, _WIDTH), refcheck=False)
        self.requests.resize((new, self._nodes), refcheck=False)
        self.fingerprints.resize(new, refcheck=False)
        self._cells: Any = self.table.ravel().data
        self._counts = self.requests.ravel().data
        self.table[old:] = _BLANK
        self._free = list(range(new - 1, old - 1, -1))
