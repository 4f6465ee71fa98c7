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


class RunPoints:
    """The same row always gives the same point, so sending one again only overwrites it."""

    def __init__(self, folder: ResultFolder, summary: Mapping[str, Any], began: float) -> None:
        self._began = began
        self._tags = {"campaign": folder.experiment["id"], "experiment": folder.experiment["name"]}
        self._tags |= {key: summary[key] for key in _IDENTITY}
        self._tags |= {f"param_{key}": value for key, value in summary["params"].items()}
        self._latest: dict[tuple[Any, ...], int] = {}

    def readings(self, series: str, rows: Iterable[dict[str, Any]]) -> Iterator[str]:
        for row in rows:
            fields = {key: value for key, value in row.items() if key not in ("seconds", "node")}
            yield from self._line(series, self._milliseconds(row["seconds"]), fields, node=row["node"])

    def spaced(self, series: str, seconds: float, fields: Mapping[str, Any], **tags: Any) -> Iterator[str]:
        """Points of a series that fall in one millisecond are moved apart, or only one would be kept."""
        key = (series, *tags.values())
        self._latest[key] = max(self._milliseconds(seconds), self._latest.get(key, 0) + 1)
        return self._line(series, self._latest[key], fields, **tags)

    def _milliseconds(self, seconds: float) -> int:
        return round((self._began + seconds) * 1000)

    def _line(self, series: str, milliseconds: int, fields: Mapping[str, Any], **tags: Any) -> Iterator[str]:
        point = Point(f"edgebed_{series}").time(milliseconds, WritePrecision.MS)
        for key, value in (self._tags | tags).items():
            point.tag(_text(key), _text(value))
        for key, value in fields.items():
            if isinstance(value, int | float) and math.isfinite(value):
                point.field(_text(key), float(value))
        if line := point.to_line_protocol():  # empty if every field is a gap
            yield line


def lines_of(folder: ResultFolder, number: int, sent: Mapping[str, int] | None = None) -> Iterator[str]:
    """A finished run in line protocol, less the leading rows of each live series that were `sent`."""
    details = folder.run_details(number)
    summary = details["summary"]
    points = RunPoints(folder, summary, details["began"])
    total = summary["warmup"] + sum(summary["requests"].values())

    def when(row: dict[str, Any]) -> float:
        """A simulation's clock may run for days, so its points are spread over the time that it took."""
        if summary["mode"] != "simulated" and row.get("seconds") is not None:
            return row["seconds"]
        return details["seconds"] * row["request"] / max(total, 1)

    for series in LIVE_SERIES:
        yield from points.readings(series, _rows(folder, number, series, (sent or {}).get(series, 0)))
    for row in details["timeline"]:
        yield from points.spaced("timeline", when(row), row | {"seconds": None})
    for row in details["events"]:
        fields = {"request": row["request"]}
        yield from points.spaced("events", when(row), fields, action=row["action"], target=row["target"])
    for row in _rows(folder, number, "learning"):
        fields = {"request": row["request"], "value": row["value"]}
        yield from points.spaced("learning", when(row), fields, node=row["node"] or "all", name=row["name"])
    for name, node in summary["nodes"].items():
        yield from points.spaced("node", details["seconds"], flat(node, "_"), node=name)
    metrics = {key: value for key, value in summary.items() if key not in (*_IDENTITY, "params", "nodes")}
    yield from points.spaced("run", details["seconds"], flat(metrics, "_"), status=summary["status"])


def _rows(folder: ResultFolder, number: int, series: str, first: int = 0) -> Iterator[dict[str, Any]]:
    for batch in folder.series(number, series).slice(first).to_batches(4096):
        yield from batch.to_pylist()


def _text(value: Any) -> str:
    """Line protocol has no escape for a backslash that all servers read alike, so a look-alike stands in."""
    return printable(value if isinstance(value, str) else json.dumps(value)).replace("\\", "⧵")
