"""Numbering and sorting for more rows than memory holds. What does not fit goes into a nameless file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pyarrow as pa

SORTED_SECONDS = 3600  # the rows of so long a time are sorted in memory
MAX_BATCH = 2**20  # keys


class Spill:
    """Tables on disk, each found again by the place that `put` gave."""

    def __init__(self, folder: Path) -> None:
        self._file = TemporaryFile(dir=folder)  # noqa: SIM115 - not in /tmp, which may be memory

    def put(self, table: pa.Table, compression: str | None = None) -> int:
        place = self._file.seek(0, 2)
        options = pa.ipc.IpcWriteOptions(compression=compression)
        with pa.ipc.new_stream(self._file, table.schema, options=options) as writer:
            writer.write_table(table)
        return place

    def get(self, place: int) -> pa.Table:
        self._file.seek(place)
        return pa.ipc.open_stream(self._file).read_all()

    def close(self) -> None:
        self._file.close()


class KeyNumbers:
    """Numbers keys in the order in which they first come. It knows them by hashes of 64 bits."""

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._places: list[int] = []  # of the full batches
        self._hashes, self._numbers = np.zeros(0, np.int64), np.zeros(0, np.int32)  # a batch, sorted by hash
        self._count = 0

    def of(self, keys: pa.Array) -> np.ndarray:
        encoded = keys.dictionary_encode()
        hashes = np.fromiter(map(hash, encoded.dictionary.cast(pa.binary()).to_pylist()), np.int64)
        numbers, wanted = np.full(len(hashes), -1, np.int32), np.argsort(hashes)
        for known_hashes, known_numbers in self._batches():
            places = np.searchsorted(known_hashes, hashes[wanted]).clip(max=len(known_hashes) - 1)
            is_found = known_hashes[places] == hashes[wanted]
            numbers[wanted[is_found]], wanted = known_numbers[places[is_found]], wanted[~is_found]
        numbers[np.sort(wanted)] = self._count + np.arange(len(wanted))
        self._remember(hashes[wanted], numbers[wanted])
        return numbers[encoded.indices.to_numpy()]

    def _batches(self) -> Iterator[tuple[np.ndarray, ...]]:
        for place in self._places:
            yield tuple(column.to_numpy() for column in self._spill.get(place).columns)
        if len(self._hashes):
            yield self._hashes, self._numbers

    def _remember(self, hashes: np.ndarray, numbers: np.ndarray) -> None:
        places = np.searchsorted(self._hashes, hashes)
        self._hashes, self._numbers = (
            np.insert(self._hashes, places, hashes),
            np.insert(self._numbers, places, numbers),
        )
        self._count += len(hashes)
        if len(self._hashes) >= MAX_BATCH:
            self._places.append(self._spill.put(pa.table({"hash": self._hashes, "number": self._numbers})))
            self._hashes, self._numbers = self._hashes[:0], self._numbers[:0]


def in_time_order(tables: Iterable[pa.Table], spill: Spill) -> Iterator[pa.Table]:
    """Sorted by `seconds`. Each table that comes out has the columns of all that went in."""
    places: defaultdict[int, list[int]] = defaultdict(list)
    schema = pa.schema([])
    for table in filter(len, tables):
        schema = pa.unify_schemas([schema, table.schema])
        periods = table["seconds"].to_numpy() // SORTED_SECONDS
        for period in np.unique(periods).tolist():
            places[period].append(spill.put(table.filter(periods == period), "zstd"))
    for period in sorted(places):
        parts = [schema.empty_table(), *map(spill.get, places[period])]
        yield pa.concat_tables(parts, promote_options="default").sort_by("seconds")
