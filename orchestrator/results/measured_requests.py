"""What a user's metric is given: a run's requests.parquet without the warm-up. It is a stable interface."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from orchestrator.errors import suggest

BATCH = 2**18
# A request's first row has only the first slice's share of these.
_OF_ALL_ROWS = ("size", "cost", "sent", "peer_bytes", "origin_bytes", "uploaded")
WITHHELD = (
    "Some of this run's traffic is in rows that are not the first of a request, such as later slices, so a "
    "sum of bytes or cost over requests would be too low. Read that column from `requests.rows`"
)


class MeasuredRequests:
    """An entry for each request, with the outcome that the summary counts. `rows` has later slices too."""

    def __init__(self, path: Path, details: dict[str, Any], *, all_rows: bool = False) -> None:
        self._path, self._details, self._all_rows = path, details, all_rows
        self._stored: list[str] = pq.read_schema(path).names
        self.nodes: list[str] = list(details["cluster"]["names"])
        self.summary: dict[str, Any] = deepcopy(details["summary"])
        self._is_narrowed = "is_request" in self._stored and not all_rows
        is_split = self._is_narrowed and len(self.rows) > len(self)
        self.withheld = _OF_ALL_ROWS if is_split else ()
        self.columns = [name for name in dict.fromkeys([*self._stored, "sent"]) if name not in self.withheld]

    @property
    def rows(self) -> "MeasuredRequests":
        return MeasuredRequests(self._path, self._details, all_rows=True)

    def __len__(self) -> int:
        if self._all_rows:
            return sum(map(len, self.batches("measured")))
        return sum(self._details["summary"]["requests"].values())

    def __getitem__(self, name: str) -> np.ndarray:
        """Text is an array of objects. A null is None there, and NaN among numbers."""
        return np.concatenate([_as_numpy(batch[name]) for batch in self.batches(name)])

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """A dict for each entry, which is the simplest way and the slowest."""
        for batch in self.batches():
            for first in range(0, len(batch), 4096):
                yield from batch.slice(first, 4096).to_pylist()

    def table(self, *names: str) -> pa.Table:
        return pa.Table.from_batches(self.batches(*names)).unify_dictionaries()

    def batches(self, *names: str) -> Iterator[pa.RecordBatch]:
        """Those columns, or all, in order and in memory that does not grow with the run."""
        wanted = list(dict.fromkeys(names or self.columns))
        for name in wanted:
            if name not in self.columns:
                remedy = "" if name in self.withheld else f" {suggest(name, self.columns)}"
                raise KeyError(f"this run's requests have no column {name!r}.{remedy}")
        sources = {name: name for name in wanted} | (
            {"outcome": "request_outcome"} if self._is_narrowed else {}
        )
        needed = {"measured", "is_request", *sources.values()}
        needed |= {"size", "outcome"} if "sent" in wanted else set()
        with pq.ParquetFile(self._path) as file:
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(BATCH, [group], [n for n in self._stored if n in needed]):
                    batch = batch.filter(batch["measured"])
                    batch = batch.filter(batch["is_request"]) if self._is_narrowed else batch
                    if len(batch):
                        yield pa.record_batch([_column(batch, sources[name]) for name in wanted], wanted)


def _column(batch: pa.RecordBatch, name: str) -> pa.Array:
    if name in batch.schema.names:
        return batch[name]
    # Only real traffic stores `sent`. Any other request was sent all of its object, or failed.
    return pc.if_else(pc.equal(batch["outcome"].cast(pa.string()), "failed"), 0, batch["size"])


def _as_numpy(column: pa.Array) -> np.ndarray:
    if not pa.types.is_dictionary(column.type):
        return column.to_numpy(zero_copy_only=False)
    texts = np.array([*column.dictionary.to_pylist(), None], object)
    return texts[column.indices.fill_null(-1).to_numpy()]
