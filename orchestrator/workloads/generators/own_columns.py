"""Checks the requests that a user's generator gives, a block at a time, and makes a trace of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.user_code import is_number
from orchestrator.errors import suggest
from orchestrator.workloads.reshape import MAX_SIZE
from orchestrator.workloads.traces.numbering import Numbering
from orchestrator.workloads.traces.rows import ReadNotes
from orchestrator.workloads.traces.trace import Named, Trace

COLUMNS = ("time", "node", "object", "size")
MAX_SECONDS = 1e11  # a larger time is Unix time in a smaller unit
_REMEDIES = {
    "time": "Give seconds, as a finite number",
    "object": "Name an object by a whole number or by text",
    "size": "Give a whole number of bytes, from 1 byte to 256 TiB",
}


class Unusable(Exception):
    """The message says what the generator gave, and the remedy."""


class Columns:
    def __init__(self, nodes: Sequence[str]) -> None:
        self._nodes = list(nodes)
        self._count = 0
        self._objects = Numbering()
        self._times: list[np.ndarray] = []
        self._homes: list[np.ndarray] = []
        self._sizes: list[np.ndarray] = []

    def add(self, block: dict[str, Any]) -> np.ndarray:
        """Returns the block's times, counted from the first request of all."""
        _check_shape(block)
        if not len(block["time"]):
            return np.zeros(0)
        self._add_times(self._numbers("time", block["time"]))
        self._homes.append(self._node_numbers(block["node"]))
        self._objects.add(self._object_names(block["object"]))
        if "size" in block:
            sizes = self._numbers("size", block["size"])
            self._refuse("size", sizes, ~((sizes >= 1) & (sizes <= MAX_SIZE) & (sizes == np.floor(sizes))))
            self._sizes.append(sizes.astype(np.int64))
        self._count += len(block["time"])
        return self._times[-1] - self._times[0][0]

    def trace(self, source: str) -> Trace:
        if not self._count:
            raise Unusable("it gave no request. Check its options")
        objects, times = Named(*self._objects.finish()), np.concatenate(self._times)
        # A client's number decides its node, so each node gets one client.
        clients = Named(np.concatenate(self._homes), pa.array(map(str, range(len(self._nodes)))))
        sizes, notes = self._size_of_each(objects), ReadNotes(formats={"generator": None})
        return Trace(source, times - times[0], objects, sizes, clients, None, {}, True, 0, 0, notes)

    def _add_times(self, times: np.ndarray) -> None:
        self._refuse("time", times, ~(np.abs(times) <= MAX_SECONDS))
        before = np.append(self._times[-1][-1] if self._times else times[0], times[:-1])
        remedy = "That is earlier than the request before it. Sort the requests by time"
        self._refuse("time", times, times < before, remedy)
        self._times.append(times)

    def _node_numbers(self, values: Any) -> np.ndarray:
        nodes = self._nodes
        remedy = f"Give one of the names in `nodes`, or an index into that list, from 0 to {len(nodes) - 1}"
        array = _arrow(values)
        if array is None:  # names and numbers are mixed
            values = [
                nodes.index(each) if isinstance(each, str) and each in nodes else each for each in values
            ]
        elif _is_text(array):
            places = pc.index_in(array, pa.array(nodes))
            self._refuse("node", array, _flags(places.is_null()), remedy)
            return places.to_numpy().astype(np.int16)
        numbers = self._numbers("node", values if array is None else array, remedy)
        self._refuse("node", numbers, ~np.isin(numbers, np.arange(len(nodes))), remedy)
        return numbers.astype(np.int16)

    def _object_names(self, values: Any) -> pa.Array:
        array = _arrow(values)
        if array is None or not (_is_text(array) or pa.types.is_integer(array.type)):
            values = list(values) if array is None else array.to_pylist()
            array = pa.array(map(_object_name, values), pa.string())
            self._refuse("object", values, _flags(array.is_null()))
        names = array.cast(pa.large_string())
        self._refuse("object", names, _flags(pc.equal(names.fill_null(""), "")))
        return names

    def _numbers(self, column: str, values: Any, remedy: str = "") -> np.ndarray:
        array = _arrow(values)
        if array is not None and (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
            self._refuse(column, array, _flags(array.is_null()), remedy)
            return array.to_numpy().astype(np.float64)
        values = list(values) if array is None else array.to_pylist()
        self._refuse(column, values, np.array([not is_number(each) for each in values]), remedy)
        return np.array(values, np.float64)

    def _refuse(self, column: str, values: Any, is_wrong: np.ndarray, remedy: str = "") -> None:
        if is_wrong.any():
            row = int(is_wrong.argmax())
            value = values[row].as_py() if isinstance(values, pa.Array) else values[row]
            shown = f"{value:.15g}" if isinstance(value, float) else ascii(value)[:60]
            raise Unusable(
                f"request {self._count + row:,} has the {column} {shown}. {remedy or _REMEDIES[column]}"
            )

    def _size_of_each(self, objects: Named) -> np.ndarray:
        sizes = np.zeros(len(objects.names), np.int64)
        if not self._sizes:
            return sizes
        given = np.concatenate(self._sizes)
        sizes[objects.numbers] = given
        if (differs := sizes[objects.numbers] != given).any():
            row = int(differs.argmax())
            number = objects.numbers[row]
            name = objects.names[number].as_py()[:60]
            raise Unusable(
                f"the object {name!r} has {given[row]:,} bytes in request {row:,}, "
                f"and {sizes[number]:,} in a later one. Draw each object's size once, not for each request"
            )
        return sizes


def _check_shape(block: dict[str, Any]) -> None:
    for name, values in block.items():
        if name not in COLUMNS:
            raise Unusable(f"it returned the unknown column {name!r}. {suggest(name, COLUMNS)}")
        is_flat = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
        if not is_flat or isinstance(values, str | bytes | dict | set):
            raise Unusable(
                f"its column '{name}' is not a flat list or array. Give one value for each request"
            )
    if missing := [name for name in COLUMNS[:3] if name not in block]:
        raise Unusable(f"it returned no column '{missing[0]}'. Add it")
    if len({len(values) for values in block.values()}) > 1:
        lengths = ", ".join(f"{name} {len(values):,}" for name, values in block.items())
        raise Unusable(f"its columns differ in length ({lengths}). Give each one value for each request")


def _arrow(values: Any) -> pa.Array | None:
    """None if they are not of one type that arrow knows."""
    try:
        array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return None
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _is_text(array: pa.Array) -> bool:
    return pa.types.is_string(array.type) or pa.types.is_large_string(array.type)


def _object_name(value: Any) -> str | None:
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    return str(int(value)) if is_number(value) and value == int(value) else None


def _flags(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)
