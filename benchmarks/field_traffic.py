"""Made-up journal entries of nodes in the field, with counts of what they hold."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from agent_node import wire
from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, OUTCOMES, PEER
from agent_node.served import CONTINUES, NO_STORE, REVALIDATED, ServedRecord

RATE = 100  # rows a second, at all nodes together
KEYS, ALPHA = 1_000_000, 0.8
KINDS = (("videos", "m4s"), ("images", "jpg"), ("static", "js"), ("packages", "tar.gz"))
MEDIAN_LATENCY = np.array([0.001, 0.012, 0.08, 2.0])  # by outcome
FAILED_SHARE, PREFETCH_SHARE = 1e-4, 0.05
SENSOR_SECONDS = 10
# Of the rows: those whose client takes only a part, and those that continue a response.
PARTIAL_SHARE, LATER_SHARE = 0.05, 0.02
UNCACHEABLE_SHARE, REVALIDATED_SHARE = 0.05, 0.05  # of the keys, and of the hits


class Clients:
    """Zipf's law over keys such as `videos/2024/05/9f86d081.m4s`; or, if `unique`, no key twice."""

    def __init__(self, nodes: int, *, unique: bool) -> None:
        self._nodes, self._unique = nodes, unique
        chance = np.random.default_rng(0)
        weights = np.arange(1, KEYS + 1) ** -ALPHA
        self._shares = np.cumsum(weights) / weights.sum()
        self._keys = pa.concat_arrays([_paths(chance, KEYS // 100, 32) for _ in range(100)])
        self._sizes = chance.lognormal(10, 1.8, KEYS).astype(np.int64) + 1
        self._versions = chance.integers(1, 2**63, KEYS)
        self._lifetimes = chance.uniform(60, 86400, KEYS)  # as a heuristic gives them
        self._is_uncacheable = chance.random(KEYS) < UNCACHEABLE_SHARE
        self.counts: dict[str, Counter[str]] = {}  # by run

    def entries(self, node: int, run: str, begin: int, end: int) -> Iterator[tuple[float, bytes]]:
        """One for each second of a turn, with its time. A node's uptime is the campaign's time."""
        chance = np.random.default_rng([node, begin])
        started = np.sort(chance.uniform(begin, end, (end - begin) * RATE // self._nodes))
        served, ahead = self._requests(chance, node, run, started)
        edges = np.searchsorted(started, np.arange(begin, end + 1)).tolist()
        yield begin, wire.encode({"at": float(begin), "run": run, "begins": True})
        for second, first, last in zip(range(begin, end), edges, edges[1:], strict=False):
            entry: dict[str, Any] = {"at": second + 1.0, "run": run, "served": served[first:last]}
            entry["prefetches"] = [ahead[row] for row in range(first, last) if row in ahead]
            if second % SENSOR_SECONDS == 0:
                entry["sensors"] = [(second + 0.5, _sensors(chance, second))]
            yield second + 1, wire.encode(entry)

    def _requests(
        self, chance: np.random.Generator, node: int, run: str, started: np.ndarray
    ) -> tuple[list[Any], dict[int, Any]]:
        count = len(started)
        ranks = np.searchsorted(self._shares, chance.random(count)).clip(max=KEYS - 1)
        keys = _paths(chance, count, 60) if self._unique else self._keys.take(ranks)
        is_hit = chance.random(count) < (0 if self._unique else 1 / (1 + ranks / 5000))
        is_hit &= ~self._is_uncacheable[ranks]
        outcome = np.where(is_hit, np.where(chance.random(count) < 0.3, PEER, LOCAL), FROM_ORIGIN)
        outcome[chance.random(count) < FAILED_SHARE] = FAILED
        via = np.where(outcome == PEER, (node + chance.integers(1, self._nodes, count)) % self._nodes, -1)
        sizes = self._sizes[ranks] * (outcome != FAILED)
        latency = MEDIAN_LATENCY[outcome] * chance.lognormal(0, 0.5, count)
        rows = np.flatnonzero(chance.random(count) < PREFETCH_SHARE)
        ahead_sizes = self._sizes[chance.integers(KEYS, size=len(rows))].tolist()
        ahead = {
            row: (0, -1, size, float(started[row]))
            for row, size in zip(rows.tolist(), ahead_sizes, strict=True)
        }
        counts = self.counts.setdefault(run, Counter())
        counts["prefetch bytes"] += sum(ahead_sizes)
        columns = {"size": sizes, "outcome": outcome, "via": via, "started": started, "latency": latency}
        columns |= self._details(chance, ranks, sizes, outcome)
        counts["backhaul bytes"] += sum(ahead_sizes) + int(columns["origin_bytes"].sum())
        for number, name in enumerate(OUTCOMES):
            counts[f"{name} requests"] += int(
                ((outcome == number) & (columns["marks"] & CONTINUES == 0)).sum()
            )
            counts[f"{name} bytes"] += int(columns["sent"][outcome == number].sum())
        lists = (columns[name].tolist() for name in ServedRecord._fields[1:])
        return list(zip(keys.to_pylist(), *lists, strict=True)), ahead

    def _details(
        self, chance: np.random.Generator, ranks: np.ndarray, sizes: np.ndarray, outcome: np.ndarray
    ) -> dict[str, np.ndarray]:
        count = len(ranks)
        is_partial, is_later, is_confirmed = (
            chance.random(count) < share for share in (PARTIAL_SHARE, LATER_SHARE, REVALIDATED_SHARE)
        )
        offset = is_partial * chance.integers(sizes + 1)
        return {
            "shared": np.zeros(count, bool),
            "status": np.where(outcome == FAILED, 502, np.where(is_partial | is_later, 206, 200)),
            "sent": sizes - offset,
            "peer_bytes": sizes * (outcome == PEER),
            "origin_bytes": sizes * (outcome == FROM_ORIGIN),
            "offset": offset,
            "total": np.zeros(count, int),
            "uncacheable": NO_STORE * self._is_uncacheable[ranks],
            "lifetime": self._lifetimes[ranks],
            "version": chance.integers(1, 2**63, count) if self._unique else self._versions[ranks],
            "marks": CONTINUES * is_later | REVALIDATED * (is_confirmed & (outcome < FROM_ORIGIN)),
            "uploaded": np.zeros(count, int),
        }


def _paths(chance: np.random.Generator, count: int, bits: int) -> pa.Array:
    ranges = len(KINDS), 6, 12, 2**bits
    parts = zip(*(chance.integers(end, size=count).tolist() for end in ranges), strict=True)
    return pa.array(
        [
            f"{KINDS[kind][0]}/{2020 + year}/{month + 1:02}/{name:08x}.{KINDS[kind][1]}"
            for kind, year, month, name in parts
        ]
    )


def _sensors(chance: np.random.Generator, second: int) -> dict[str, float]:
    a, b, c, d = chance.random(4).tolist()
    return {
        "cpu_percent": round(20 * a, 1),
        "memory_bytes": 4096 * int(1e5 + 1e4 * b),
        "agent_memory_bytes": 4096 * int(9e3 + 1e2 * c),
        "disk_free_bytes": 4096 * int(5e6 + 1e4 * d),
        "network_rx_bytes": int(2e6 * (second + a)),
        "network_tx_bytes": int(3e6 * (second + b)),
        "temperature_c": round(45 + 10 * c, 1),
        "throttled": 0,
        "power_w": 3.5 + d,
    }
