"""The time column of a trace, gathered block by block."""

import numpy as np
import pyarrow as pa

from orchestrator.config.workload import TraceOptions
from orchestrator.workloads.traces.dates import COMPACT_DATE, DATE_ORDERS, read_dates
from orchestrator.workloads.traces.epochs import EPOCHS, Epoch, epoch_of
from orchestrator.workloads.traces.names import SECONDS
from orchestrator.workloads.traces.numbers import decimals_of, has_doubtful_mark, read_numbers
from orchestrator.workloads.traces.readings import Readings
from orchestrator.workloads.traces.rows import Rows

SERIALS_1990_TO_2100 = (32874, 73051)  # in days since 1900
MAX_TIME = 1e20

_UNIT_NAMES = {1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds", 1: "seconds"}
_UNIT_NAMES |= {60: "minutes", 3600: "hours", 86400: "days"}
_REMEDY = "Write all times alike: as seconds, or as dates such as 2024-05-31 13:45:00"


class Times:
    """The first value decides whether they are moments or count from the trace's own start.

    A moment is a date, or a number since a well-known one. Moments may change their form from row to row.
    """

    def __init__(self, options: TraceOptions, first: Rows) -> None:
        self._unit = SECONDS[options.time_unit] if options.time_unit else None
        self._orders = (options.date_order,) if options.date_order else DATE_ORDERS
        self._forms: dict[str, None] = {}
        self._change: str | None = None  # where a second form begins
        texts, unit = first.columns["time"][:1], self._unit or first.units.get("time")
        number = np.fmin(*read_numbers(texts).values())[0]
        self._are_dates = np.isnan(number) or (not self._unit and COMPACT_DATE.match(str(texts[0].as_py())))
        self.are_moments = bool(self._are_dates or epoch_of(number * (unit or 1)))
        self._serial_doubt = None
        if not (self.are_moments or unit):
            problem = "may be a spreadsheet's date, in days. Set `time_unit: d` or `time_unit: s`"
            self._serial_doubt = first.error(0, f"{first.quote('time', 0)} {problem}")
        self._first_epoch = None if self._are_dates else epoch_of(number) or Epoch("seconds", 1)
        if self._are_dates:
            self._readings = Readings("time", "date_order", self._orders, _REMEDY)
        else:
            self._readings = Readings("time", "decimal", decimals_of(options), _REMEDY)

    @property
    def form(self) -> str:
        return " and ".join(self._forms)

    def add(self, rows: Rows) -> None:
        texts = rows.columns["time"]
        if self._are_dates:
            values = read_dates(texts.cast(pa.string()))
            self._note("dates", rows, ~np.isnan(np.fmin(*values.values())))
        else:
            values = {way: self._seconds(read, rows) for way, read in read_numbers(texts).items()}
        is_other = np.isnan(np.fmin(*values.values()))
        if self.are_moments and is_other.any():
            others = self._of_the_other_kind(rows.where(is_other))
            values = {way: read.copy() for way, read in values.items()}
            for read in values.values():
                read[is_other] = others
        self._readings.add(rows, values, is_doubtful=bool(self._are_dates) or has_doubtful_mark(rows, "time"))

    def finish(self) -> np.ndarray:
        """Seconds since the earliest, to the microsecond."""
        times = self._readings.finish(is_relative=True)
        if self._serial_doubt and _look_like_serial_dates(times):
            raise self._serial_doubt
        times -= times.min()
        return times.round(6, out=times)

    def warnings(self) -> list[str]:
        rule = "Each time is read in its own format, and a date without a time zone is read as UTC"
        return [f"the times change their format at {self._change}. {rule}"] if self._change else []

    def _of_the_other_kind(self, rows: Rows) -> np.ndarray:
        texts = rows.columns["time"].cast(pa.string())
        if self._are_dates:
            seconds = self._seconds(np.fmin(*read_numbers(texts).values()), rows)
            return np.where(EPOCHS[0].holds(seconds), seconds, np.nan)
        dates = read_dates(texts)
        first, last = dates[self._orders[0]], dates[self._orders[-1]]
        seconds = np.where(abs(first - last) > 0, np.nan, np.fmin(first, last))
        self._note("dates", rows, ~np.isnan(seconds))
        return seconds

    def _seconds(self, ticks: np.ndarray, rows: Rows) -> np.ndarray:
        is_left = abs(ticks) < MAX_TIME
        if unit := self._unit or rows.units.get("time"):
            self._note(_UNIT_NAMES[unit], rows, is_left)
            return np.where(is_left, ticks * unit, np.nan)
        seconds = np.full(len(ticks), np.nan)
        claims = [(epoch, True) for epoch in EPOCHS if self.are_moments]
        claims += [(self._first_epoch, False)] if self._first_epoch else []
        for epoch, needs_its_years in claims:
            if (is_taken := is_left & epoch.holds(ticks) if needs_its_years else is_left.copy()).any():
                seconds[is_taken] = epoch.seconds(ticks[is_taken])
                self._note(epoch.words, rows, is_taken)
                is_left &= ~is_taken
        return seconds

    def _note(self, form: str, rows: Rows, has_it: np.ndarray) -> None:
        if form not in self._forms and has_it.any():
            self._forms[form] = None
            if len(self._forms) == 2:
                self._change = f"{rows.path}:{rows.lines[has_it.argmax() or has_it.argmin()]}"


def _look_like_serial_dates(times: np.ndarray) -> bool:
    """As days they fall on whole seconds, and as seconds they do not fall on whole milliseconds."""
    if not SERIALS_1990_TO_2100[0] < times.min() <= times.max() < SERIALS_1990_TO_2100[1]:
        return False
    as_days, as_seconds = (abs(ticks - ticks.round()).max() for ticks in (times * 86400, times * 1000))
    return as_days < 0.05 and as_seconds > 1e-4
