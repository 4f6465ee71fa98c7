"""The lower bound for any number of timed requests: a sum over windows, which start warm."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import Cluster
from orchestrator.bounds.belady import Requests
from orchestrator.bounds.lower_bound import as_moments, least_total_cost

MAX_WINDOW = 2**20  # requests


class WindowedBound:
    """Requests come in the order in which they started. No window reaches beyond one of the `spans`.

    The spans are the times in which nothing but these requests and the policy changed the caches.
    """

    COLUMNS = ("key", "size", "home", "started", "ended", "paid")  # a size may be null if it is not paid for

    def __init__(
        self, cluster: Cluster, spans: list[tuple[float, float]], *, starts_empty: bool = False
    ) -> None:
        """`starts_empty` says that the caches are, as the first span begins."""
        self._is_cold = starts_empty
        self._cluster = cluster
        self._edges = np.ravel(spans)
        self._place = 0  # how many edges lie before the window: an odd number if it is in a span
        self._window: list[pa.Table] = []
        self._room = MAX_WINDOW
        self._total = 0.0

    def add(self, requests: pa.Table) -> None:
        started = requests["started"].to_numpy()
        places, first = np.searchsorted(self._edges, started, "right"), 0
        while first < len(requests):
            if places[first] != self._place or not self._room:
                self._close(started[first])
                self._place = places[first]
            end = min(int(np.searchsorted(places, self._place, "right")), first + self._room)
            self._window.append(requests.slice(first, end - first))
            self._room -= end - first
            first = end

    def total(self) -> float:
        self._close(np.inf)
        return self._total

    def _close(self, now: float) -> None:
        if not self._window:
            return
        window = pa.concat_tables(self._window)
        if self._place % 2 and pc.any(window["paid"]).as_py():
            self._total += self._bound(window)
        self._is_cold = False
        # A request still under way may leave its object in a cache during the next window, for nothing.
        ongoing = window.filter(window["ended"].to_numpy() >= now).drop_columns("paid")
        self._window = [ongoing.append_column("paid", pa.array(np.zeros(len(ongoing), bool)))]
        self._room = MAX_WINDOW

    def _bound(self, window: pa.Table) -> float:
        keys = window["key"].combine_chunks().dictionary_encode()
        objects, paid = keys.indices.to_numpy(), window["paid"].to_numpy()
        # An object whose size changed counts with its least, which can only lower the bound.
        unknown = np.iinfo(np.int64).max
        sizes = np.full(len(keys.dictionary), unknown)
        np.minimum.at(sizes, objects, window["size"].fill_null(unknown).to_numpy())
        sizes[sizes == unknown] = 0
        moments = as_moments(window["started"].to_numpy(), window["ended"].to_numpy())
        requests = Requests(objects, *moments, paid)
        warm = not self._is_cold or self._place > 1
        return least_total_cost(requests, window["home"].to_numpy(), sizes, self._cluster, warm=warm)
