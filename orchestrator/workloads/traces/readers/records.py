"""Binary records of one size. They are numbered as lines are, from 1."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from orchestrator.config.workload import TraceOptions
from orchestrator.errors import InputError
from orchestrator.trace_layouts import layouts_of
from orchestrator.trace_layouts.kinds import Records
from orchestrator.workloads.traces.columns import choose_columns
from orchestrator.workloads.traces.rows import SURVEYED, ReadNotes, Rows
from orchestrator.workloads.traces.survey import Sample

BLOCK = 2**17  # records
_SIGNATURE = 8  # bytes of a layout's magic that all its versions share


def _record(layout: Records) -> np.dtype:
    return np.dtype(list(layout.fields.items()))


ORACLE_GENERAL = _record(layouts_of(Records, "oracle-general")[0])


def find_records(path: Path, head: bytes, format: str | None) -> Records | None:
    layouts = layouts_of(Records, format)
    if found := next((layout for layout in layouts if _fits(layout, head)), None):
        return found
    if format and len(layouts) == 1:
        return layouts[0]
    signed = [layout for layout in layouts if layout.magic and head.startswith(layout.magic[:_SIGNATURE])]
    if signed or (format and layouts):
        raise InputError(
            f"{path}:1: this is in no known version of the {(signed or layouts)[0].format} format. "
            "Convert it to oracleGeneral or CSV"
        )
    return None


def read_records(
    path: Path, file: io.BufferedReader, layout: Records, options: TraceOptions, notes: ReadNotes
) -> Iterator[Rows]:
    record, header, first = _record(layout), file.read(layout.header), 1
    names = [name for name in layout.fields if record[name].kind != "V"]
    while block := file.read(BLOCK * record.itemsize):
        count, left_over = divmod(len(block), record.itemsize)
        if left_over:
            raise InputError(
                f"{path}:{first + count}: this record has {left_over} of its {record.itemsize} bytes. "
                "The file is cut off: copy it again"
            )
        records = np.frombuffer(block, record)
        if not options.format and not (is_sound := _within_bounds(layout, records)).all():
            raise InputError(
                f"{path}:{first + is_sound.argmin()}: unlike those before it, this is not a "
                f"valid {layout.format} record. Copy the file again, or set `format: "
                f"{layout.format}` to read it all the same"
            )
        rows = [list(map(str, row)) for row in records[names][:SURVEYED].tolist()] if first == 1 else []
        choice = choose_columns(Sample(f"{path}:1", names, rows), options, notes, layout)
        columns = {role: pa.array(records[names[column]]) for role, column in choice.roles.items()}
        columns |= {role: columns[role].cast(pa.string()) for role in columns.keys() - {"time", "size"}}
        yield Rows(path, np.arange(first, first + count), columns, choice)
        first += count
    if layout.count_at is not None:
        declared = int.from_bytes(header[layout.count_at : layout.count_at + 8], "little")
        if declared > first - 1:
            notes.warnings.append(f"{path} is cut off: it has {first - 1:,} of its {declared:,} records")


def _fits(layout: Records, head: bytes) -> bool:
    if layout.magic:
        return head.startswith(layout.magic)
    record = _record(layout)
    records = np.frombuffer(head, record, len(head) // record.itemsize)
    return bool(records["size"].any() and _within_bounds(layout, records).all())


def _within_bounds(layout: Records, records: np.ndarray) -> np.ndarray:
    is_sound = np.ones(len(records), bool)
    for name, spans in layout.bounds.items():
        values = records[name].astype(np.int64)
        is_sound &= np.logical_or.reduce([(values >= span[0]) & (values <= span[-1]) for span in spans])
    return is_sound
