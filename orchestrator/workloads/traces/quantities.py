"""The time and size columns of a trace, gathered block by block."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.config.workload import TraceOptions
from orchestrator.workloads.reshape import MAX_SIZE
from orchestrator.workloads.traces.columns import SECONDS
from orchestrator.workloads.traces.dates import COMPACT_DATE, DATE_ORDERS, read_dates
from orchestrator.workloads.traces.numbers import DECIMALS, has_doubtful_mark, read_numbers
from orchestrator.workloads.traces.readings import Readings
from orchestrator.workloads.traces.rows import Rows

YEARS_1990_TO_2100 = (6.3e8, 4.1e9)  # in seconds since 1970
SERIALS_1990_TO_2100 = (32874, 73051)  # in days since 1900
MAX_TIME = 1e20


class Times:
    """The first value decides whether the column holds numbers or dates."""

    def __init__(self, options: TraceOptions, first: Rows) -> None:
        self.unit = SECONDS[options.time_unit] if options.time_unit else None
        self.are_dates = _starts_with_date(first.columns["time"], has_unit=self.unit is not None)
        remedy = "Write all times alike: as seconds, or as dates such as 2024-05-31 13:45:00"
        self.serial_doubt = None
        if not (self.are_dates or self.unit or "time" in first.units):
            problem = "may be a spreadsheet's date, in days. Set `time_unit: d` or `time_unit: s`"
            self.serial_doubt = first.error(0, f"{first.quote('time', 0)} {problem}")
        if self.are_dates:
            orders = (options.date_order,) if options.date_order else DATE_ORDERS
            self.readings = Readings("time", "date_order", orders, remedy)
        else:
            self.readings = Readings("time", "decimal", decimals_of(options), remedy)

    def add(self, rows: Rows) -> None:
        texts = rows.columns["time"]
        if self.are_dates:
            self.readings.add(rows, read_dates(texts.cast(pa.string())), is_doubtful=True)
            return
        values = {
            way: np.where(abs(read) < MAX_TIME, read, np.nan) for way, read in read_numbers(texts).items()
        }
        unit = self.unit or rows.units.get("time")
        values = {way: read * (unit or _unit_of_epoch(read)) for way, read in values.items()}
        self.readings.add(rows, values, is_doubtful=has_doubtful_mark(rows, "time"))

    def finish(self) -> np.ndarray:
        """Seconds since the earliest, to the microsecond."""
        times = self.readings.finish(is_relative=True)
        if self.serial_doubt and _look_like_serial_dates(times):
            raise self.serial_doubt
        times -= times.min()
        return times.round(6, out=times)


def _starts_with_date(texts: pa.Array, has_unit: bool) -> bool:
    is_number = not all(np.isnan(values[0]) for values in read_numbers(texts[:1]).values())
    return not is_number or (not has_unit and bool(COMPACT_DATE.match(str(texts[0].as_py()))))


def _unit_of_epoch(values: np.ndarray) -> float:
    """Numbers far too large for seconds are known as a finer unit by the years that they then fall in."""
    earliest, latest = YEARS_1990_TO_2100
    return next((unit for unit in (1e-3, 1e-6, 1e-9) if earliest < values[0] * unit < latest), 1)


def _look_like_serial_dates(times: np.ndarray) -> bool:
    """As days they fall on whole seconds, and as seconds they do not fall on whole milliseconds."""
    if not SERIALS_1990_TO_2100[0] < times.min() <= times.max() < SERIALS_1990_TO_2100[1]:
        return False
    as_days, as_seconds = (abs(ticks - ticks.round()).max() for ticks in (times * 86400, times * 1000))
    return as_days < 0.05 and as_seconds > 1e-4


class Sizes:
    """A column of bytes. An empty cell gives `unknown`."""

    def __init__(self, options: TraceOptions, role: str = "size", unknown: int = 0) -> None:
        remedy = f"Write a whole number of bytes, from 0 to {MAX_SIZE >> 40} TiB"
        self.readings = Readings(role, "decimal", decimals_of(options), remedy)
        self._role, self._unknown = role, unknown

    def add(self, rows: Rows) -> None:
        texts, unit, is_empty = rows.columns[self._role], rows.units.get(self._role, 1), None
        if pa.types.is_string(texts.type):
            is_empty = rows.has(self._role, "")
            texts = pc.if_else(is_empty, "0", texts)
        values = {}
        for way, read in read_numbers(texts).items():
            valid = (read >= 0) & (read <= MAX_SIZE / unit) & ((read == np.floor(read)) | (unit > 1))
            values[way] = np.ceil((np.where(valid, read, np.nan) * unit).round(3))
            if self._unknown:
                values[way][is_empty] = self._unknown
        self.readings.add(rows, values, is_doubtful=has_doubtful_mark(rows, self._role))


def largest_sizes(sizes: np.ndarray, objects: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """Each object's largest size, and how many objects had more than one."""
    largest = np.zeros(count, sizes.dtype)
    np.maximum.at(largest, objects, sizes)
    return largest.astype(np.int64), len(np.unique(objects[(sizes > 0) & (sizes < largest[objects])]))


def decimals_of(options: TraceOptions) -> tuple[str, ...]:
    return (options.decimal,) if options.decimal else DECIMALS
