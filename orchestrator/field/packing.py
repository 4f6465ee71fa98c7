"""Rearranges a segment's rows, without loss, so that they take a third less disk."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.runs.field_log import of_whole_objects

# These repeat with their key, so they are stored in the order of the keys, where repeats cost little.
_OF_THE_OBJECT = ("key", "size", "total", "lifetime", "version")
_PLACE = "place"  # of each row's entry in that order
# These are mostly 0 or the row's size.
_AMOUNTS = ("sent", "peer_bytes", "origin_bytes")
_ALL_OF_IT = -1

ENCODINGS = (
    {"key": "DELTA_BYTE_ARRAY"} | dict.fromkeys(_OF_THE_OBJECT[1:], "PLAIN") | {_PLACE: "DELTA_BINARY_PACKED"}
)


def packed(rows: pa.Table) -> pa.Table:
    sizes, order = rows["size"].to_numpy(), pc.sort_indices(rows["key"]).to_numpy()
    columns = {name: rows[name].take(order) for name in _OF_THE_OBJECT}
    for name in _AMOUNTS:
        amounts = rows[name].to_numpy()
        columns[name] = np.where((amounts == sizes) & (amounts > 0), _ALL_OF_IT, amounts)
    return _with(rows, columns).append_column(_PLACE, pa.array(np.argsort(order), pa.int32()))


def unpacked(stored: pa.Table) -> pa.Table:
    if _PLACE not in stored.column_names:  # written before agents recorded more than whole objects
        return of_whole_objects(stored)
    columns = {name: stored[name].take(stored[_PLACE]) for name in _OF_THE_OBJECT}
    for name in _AMOUNTS:
        amounts = stored[name].to_numpy()
        columns[name] = np.where(amounts == _ALL_OF_IT, columns["size"].to_numpy(), amounts)
    return _with(stored.drop_columns(_PLACE), columns)


def _with(table: pa.Table, columns: dict[str, pa.ChunkedArray | np.ndarray]) -> pa.Table:
    return pa.table(
        {name: columns.get(name, table[name]) for name in table.column_names}, schema=table.schema
    )
