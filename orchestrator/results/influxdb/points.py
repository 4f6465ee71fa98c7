"""A run as InfluxDB points. Every field is a float, so that no field ever changes type."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from influxdb_client import Point, WritePrecision

from orchestrator.results.analysis.table import printable
from orchestrator.results.analysis.tables import flat
from orchestrator.results.folder import ResultFolder

LIVE_SERIES = ("sensors", "health")
_IDENTITY = ("run", "policy", "label", "route", "seed", "mode")
_REMEMBERED_MS = 3_600_000  # a series' rows are never further out of order than this


class RunPoints:
    """A run's rows, in their order, always give the same points, so sending one again overwrites it."""

    def __init__(self, folder: ResultFolder, summary: Mapping[str, Any], began: float) -> None:
        self._began = began
        self._tags = {"campaign": folder.experiment["id"], "experiment": folder.experiment["name"]}
        self._tags |= {key: summary[key] for key in _IDENTITY}
        self._tags |= {f"param_{key}": value for key, value in summary["params"].items()}
        self._taken: dict[tuple[str, ...], dict[int, int]] = {}  # by series: a time -> where to look next
        self._tidied: dict[tuple[str, ...], int] = {}  # by series: when its old times were last forgotten

    def readings(self, series: str, rows: Iterable[dict[str, Any]], sent: int = 0) -> Iterator[str]:
        """The first `sent` rows only take their times."""
        for number, row in enumerate(rows):
            fields = {key: value for key, value in row.items() if key not in ("seconds", "node")}
            yield from self.point(series, row["seconds"], fields if number >= sent else {}, node=row["node"])

    def point(self, series: str, seconds: float, fields: Mapping[str, Any], **tags: Any) -> list[str]:
        """One line, or none if every field is a gap."""
        time = self._free_time((series, *map(_text, tags.values())), round((self._began + seconds) * 1000))
        numbers = {k: v for k, v in fields.items() if isinstance(v, int | float) and math.isfinite(v)}
        if not numbers:
            return []
        point = Point(f"edgebed_{series}").time(time, WritePrecision.MS)
        for key, value in (self._tags | tags).items():
            point.tag(_text(key), _text(value))
        for key, value in numbers.items():
            point.field(_text(key), float(value))
        return [point.to_line_protocol()]

    def _free_time(self, series: tuple[str, ...], wanted: int) -> int:
        """The first free millisecond from `wanted` on: of two points with one time, a server keeps one."""
        taken, passed = self._taken.setdefault(series, {}), [wanted]
        if wanted - self._tidied.setdefault(series, wanted) > _REMEMBERED_MS:
            taken = self._taken[series] = {
                t: then for t, then in taken.items() if t >= wanted - _REMEMBERED_MS
            }
            self._tidied[series] = wanted
        while passed[-1] in taken:
            passed.append(taken[passed[-1]])
        taken.update(dict.fromkeys(passed, passed[-1] + 1))
        return passed[-1]


def lines_of(folder: ResultFolder, number: int, sent: Mapping[str, int] | None = None) -> Iterator[str]:
    """A finished run in line protocol, less the leading rows of each live series that were `sent`."""
    details = folder.run_details(number)
    summary = details["summary"]
    points = RunPoints(folder, summary, details["began"])
    total = summary["warmup"] + sum(summary["requests"].values())
    end = max((turn["end"] for turn in details.get("turns", ())), default=details["seconds"])

    def when(row: dict[str, Any]) -> float:
        """A simulation's clock may run for days, so its points are spread over the time that it took."""
        if summary["mode"] != "simulated" and row.get("seconds") is not None:
            return row["seconds"]
        return details["seconds"] * row["request"] / max(total, 1)

    for series in LIVE_SERIES:
        yield from points.readings(series, _rows(folder, number, series), (sent or {}).get(series, 0))
    for row in details["timeline"]:
        yield from points.point("timeline", when(row), row | {"seconds": None})
    for row in details["events"]:
        fields = {"request": row["request"]}
        yield from points.point("events", when(row), fields, action=row["action"], target=row["target"])
    for row in _rows(folder, number, "learning"):
        fields = {"request": row["request"], "value": row["value"]}
        yield from points.point("learning", when(row), fields, node=row["node"] or "all", name=row["name"])
    for name, node in summary["nodes"].items():
        yield from points.point("node", end, flat(node, "_"), node=name)
    metrics = {key: value for key, value in summary.items() if key not in (*_IDENTITY, "params", "nodes")}
    yield from points.point("run", end, flat(metrics, "_"), status=summary["status"])


def _rows(folder: ResultFolder, number: int, series: str) -> Iterator[dict[str, Any]]:
    for batch in folder.pieces(number, series):
        yield from batch.to_pylist()


def _text(value: Any) -> str:
    """Line protocol has no escape for a backslash that all servers read alike, so a look-alike stands in."""
    return printable(value if isinstance(value, str) else json.dumps(value)).replace("\\", "⧵")
