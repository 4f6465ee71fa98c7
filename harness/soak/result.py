"""A field campaign's result, from each run's requests.parquet and run.json alone."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq


class Row(NamedTuple):
    node: str
    key: str
    size: int  # of what the client was sent
    outcome: str
    started: float  # Unix time


class Gap(NamedTuple):
    node: str
    begin: float
    end: float
    cause: str


@dataclass
class RunResult:
    """Its times are Unix times."""

    rows: list[Row]  # in the order of the file
    turns: list[tuple[float, float]]
    gaps: list[Gap]
    details: dict[str, Any]  # all of run.json

    @property
    def reasons(self) -> list[str]:
        return self.details.get("summary", {}).get("reasons", [])


def read_result(folder: Path) -> list[RunResult]:
    return [_read_run(path.parent) for path in sorted(folder.glob("runs/*/run.json"))]


def _read_run(folder: Path) -> RunResult:
    details = json.loads((folder / "run.json").read_text())
    began = details["began"]
    table = pq.read_table(folder / "requests.parquet")
    if "is_request" in table.column_names:  # a soak's objects are smaller than a slice
        table = table.drop_columns("size").append_column("size", table["sent"]).filter(table["is_request"])
    columns = table.select(Row._fields).to_pydict()
    columns["started"] = [began + seconds for seconds in columns["started"]]
    return RunResult(
        list(map(Row, *(columns[name] for name in Row._fields))),
        [(began + turn["begin"], began + turn["end"]) for turn in details["turns"]],
        [Gap(gap["node"], began + gap["begin"], began + gap["end"], gap["cause"]) for gap in details["gaps"]],
        details,
    )
