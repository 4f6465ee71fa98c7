"""What one node remembers of the requests that it served or heard of, as a network's inputs.

The clock counts requests: the node's own, and those in the summaries that have reached it.
"""

from __future__ import annotations

from typing import Collection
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

_UNSEEN = 0.05  # the count that stands for no request, so that its logarithm exists
# Each decay's share in the prior; demand elsewhere also says a little about demand here.
_SHARES = 0.7 * np.array([0.03, 0.05, 0.08, 0.14, 0.2, 0.25, 0.25])
_PRIOR = np.kron([[1, 0.05], [0.1, 1]], _SHARES[:, None])
_LONG_AGO = -1e7
_BLANK = np.zeros(FEATURES)
_BLANK[AGE_HERE:GAP], _BLANK[GAP] = _LONG_AGO, -_LONG_AGO

# Newer requests are added with a larger weight, so that all counts need decaying only once an era.
_ERA = 4096
_COLUMN_DECAYS = np.tile(DECAYS, 2)
_WEIGHTS = np.zeros((_ERA, FEATURES))
_WEIGHTS[:, RATES] = np.exp(np.arange(_ERA)[:, None] / _COLUMN_DECAYS)
_DIVISORS = np.where(_WEIGHTS > 0, _WEIGHTS, 1.0)


def fingerprint(key: str) -> int:
    """Four bytes that stand for a key. Two keys that share them only share a forecast."""
    return crc32(key.encode("utf-8", "surrogatepass"))


def prior_weights(delay: float) -> np.ndarray:
    """Turns RATES into the rates here and anywhere, `delay` requests from now, with no training."""
    return _PRIOR * (_COLUMN_DECAYS / (_COLUMN_DECAYS + delay))[:, None]


class DemandHistory:
    """One row an object. Past `limit` objects that are not held, the coldest are forgotten."""

    def __init__(self, limit: int, nodes: int, held: Collection[int]) -> None:
        """`held` is a live view of the rows that must not be forgotten."""
        self.clock = 0
        self.rows: dict[int, int] = {}  # fingerprint -> row
        self.table = np.zeros((0, FEATURES))
        self.fingerprints = np.zeros(0, np.uint32)
        self.requests = np.zeros((0, nodes), np.uint32)  # by each node, as that node last counted them
        self._limit = limit
        self._held = held
        self._free: list[int] = []
        self._era_began = 0
        self._now = 0.0
        self._busy = self._missing = 0.5
        self._scale = np.zeros(FEATURES)
        self._scale[AGE_HERE:GAP], self._scale[GAP:CLOCK] = -1, 1
        self._offset = np.ones(FEATURES)
        self._rescale_at = 0

    def row(self, mark: int) -> int:
        row = self.rows.get(mark)
        if row is None:
            if not self._free:
                self._grow()
            row = self.rows[mark] = self._free.pop()
            self.table[row] = _BLANK
            self.table[row, AGE_KNOWN] = self.clock
            self.fingerprints[row] = mark
            self.requests[row] = 0
        return row

    def add_request(self, mark: int, size: int, now: float, from_origin: bool) -> int:
        """One of this node's own requests. Returns its row."""
        self._advance(1)
        row = self.row(mark)
        if now > self._now:  # overlapping requests can set the workload's clock back a little
            self._now = now
        entry = self.table[row]
        entry += _WEIGHTS[self.clock - self._era_began]
        entry[GAP] = self._now - entry[SECONDS_HERE]
        entry[AGE_HERE] = entry[AGE_ANYWHERE] = self.clock
        entry[SECONDS_HERE] = entry[SECONDS_ANYWHERE] = self._now
        entry[SIZE] = size
        self._busy += (1 - self._busy) / 256
        self._missing += (from_origin - self._missing) / 16
        return row

    def count_own(self, row: int) -> int:
        """Adds one to this node's count of requests, and returns it."""
        self.requests[row, 0] = count = min(self.requests.item(row, 0) + 1, 2**32 - 1)
        return count

    def hear(self, marks: list[int]) -> np.ndarray:
        """Another node's requests. Returns their rows."""
        self._advance(len(marks))
        found = list(map(self.rows.get, marks))
        rows = np.array([self.row(mark) for mark in marks] if None in found else found)
        np.add.at(self.table[:, ANYWHERE], rows, _WEIGHTS[self.clock - self._era_began, ANYWHERE])
        self.table[rows, AGE_ANYWHERE] = self.clock
        self.table[rows, SECONDS_ANYWHERE] = self._now
        self._busy *= (255 / 256) ** len(marks)
        return rows

    def features(self, rows: np.ndarray | slice) -> np.ndarray:
        """Positive numbers: counts become rates, and times become ages. Ages and sizes are one too large."""
        if self.clock >= self._rescale_at:
            self._rescale()
        offset = self._offset
        offset[AGE_HERE] = offset[AGE_ANYWHERE] = offset[AGE_KNOWN] = self.clock + 1
        offset[SECONDS_HERE] = offset[SECONDS_ANYWHERE] = self._now + 1
        offset[MISSING] = self._missing + 0.01
        scale = self._scale / _DIVISORS[self.clock - self._era_began]
        return (self.table[rows] * scale + offset).astype(np.float32)

    def _advance(self, requests: int) -> None:
        self.clock += requests
        if self.clock - self._era_began >= _ERA:
            self.table[:, RATES] *= np.exp((self._era_began - self.clock) / _COLUMN_DECAYS)
            self._era_began = self.clock
        if len(self.rows) - len(self._held) > self._limit:
            self._forget_coldest()

    def _forget_coldest(self) -> None:
        spare = np.zeros(len(self.table), bool)
        spare[list(self.rows.values())] = True
        spare[list(self._held)] = False
        rows = np.flatnonzero(spare)
        excess = len(rows) - self._limit * 7 // 8
        coldest = rows[np.argsort(self.table[rows, ANYWHERE.stop - 2])[:excess]]
        for mark in self.fingerprints[coldest].tolist():
            del self.rows[mark]
        self._free += coldest.tolist()

    def _rescale(self) -> None:
        """A count is divided by the requests that its decay has had time to cover."""
        covered = -_COLUMN_DECAYS * np.expm1(-(self.clock + 16) / _COLUMN_DECAYS)
        self._scale[RATES] = 1 / covered
        self._offset[RATES] = _UNSEEN / covered
        self._offset[CLOCK] = min(self.clock + 16, DECAYS[-1])
        self._offset[BUSY] = self._busy + 0.01
        self._rescale_at = self.clock + 64

    def _grow(self) -> None:
        old = len(self.table)
        new = old + old // 8 + 256
        # In place, so that the table never stands in memory twice.
        self.table.resize((new, FEATURES), refcheck=False)
        self.requests.resize((new, self.requests.shape[1]), refcheck=False)
        self.fingerprints.resize(new, refcheck=False)
        self._free = list(range(new - 1, old - 1, -1))
