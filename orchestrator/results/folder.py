"""Reads a result folder."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT = 1
EXPERIMENT = "experiment.json"
REPORT = "report.html"


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path}: damaged. Restore it from a copy, or run the campaign into a new folder")
    return content


class ResultFolder:
    """The runs that were finished when it was opened. It may be opened while a campaign goes on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not (path / EXPERIMENT).is_file():
            raise InputError(f"{path}: not a result folder. Name the folder that was given to --out")
        self.experiment = read_json(path / EXPERIMENT)
        found = self.experiment.get("format")
        if isinstance(found, int) and found > FORMAT:
            raise InputError(f"{path}: result format {found} needs a newer Edgebed; this one reads {FORMAT}")
        if found != FORMAT or not self.experiment.keys() >= {"id", "playbook", "sweep", "runs"}:
            raise InputError(f"{path / EXPERIMENT}: not written by Edgebed. Name a result folder")

    @property
    def planned(self) -> int:
        return len(self.experiment["runs"])

    @cached_property
    def finished(self) -> dict[int, dict[str, Any]]:
        """Each finished run's run.json, by its number."""
        finished = (n for n in range(self.planned) if (self.run_path(n) / "run.json").exists())
        return {number: self.run_details(number) for number in finished}

    @property
    def runs(self) -> list[dict[str, Any]]:
        return [self.finished[number]["summary"] for number in sorted(self.finished)]

    def run_details(self, number: int) -> dict[str, Any]:
        path = self.run_path(number) / "run.json"
        try:
            details = read_json(path)
        except InputError:
            details = {}
        if "summary" not in details:
            raise InputError(
                f"{path}: damaged. Delete {path.parent} and run the campaign again to redo that run"
            )
        return details

    def run_path(self, number: int) -> Path:
        return self.path / "runs" / f"{number:04}"

    def series(self, number: int, name: str) -> "pa.Table":
        """One of a run's Parquet files; a table with no columns if the run has no such series."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        path = self.run_path(number) / f"{name}.parquet"
        try:
            return pq.ParquetFile(path).read() if path.exists() else pa.table({})
        except (pa.ArrowException, OSError):
            raise InputError(f"{path}: damaged. Delete {path.parent} and run the campaign again") from None

    def testbed(self) -> dict[str, Any]:
        path = self.path / "testbed.json"
        return read_json(path) if path.exists() else {}
