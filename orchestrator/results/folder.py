"""Reads a result folder."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from orchestrator.errors import InputError
from orchestrator.results.own_values import OWN_VALUES, with_own_values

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
        raise InputError(
            f"{path}: this file is damaged. Restore it from a copy, or run the campaign into a new folder"
        )
    return content


class Unfinished(NamedTuple):
    """Of a field campaign that has not ended."""

    until: str  # the time up to which it has been recorded
    missing: str  # sentences that say what is still to come, and what to do

    @property
    def mark(self) -> str:
        return f"PARTIAL: up to {self.until}"

    def __str__(self) -> str:
        return f"PARTIAL: the campaign has not ended, and these results go up to {self.until}. {self.missing}"


class ResultFolder:
    """The runs that were finished when it was opened. It may be opened while a campaign goes on."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.unfinished: Unfinished | None = None
        self._elsewhere: dict[int, Path] = {}
        if not (path / EXPERIMENT).is_file():
            raise InputError(f"{path}: this is not a result folder. Name the folder that was given to --out")
        self.experiment = read_json(path / EXPERIMENT)
        found = self.experiment.get("format")
        if isinstance(found, int) and found > FORMAT:
            raise InputError(f"{path}: result format {found} needs a newer Edgebed; this one reads {FORMAT}")
        if found != FORMAT or not self.experiment.keys() >= {"id", "playbook", "sweep", "runs"}:
            raise InputError(
                f"{path / EXPERIMENT}: this file was not written by Edgebed. Name a result folder"
            )

    @property
    def planned(self) -> int:
        return len(self.experiment["runs"])

    @property
    def is_field(self) -> bool:
        """Real clients made the requests, so no two runs met the same ones."""
        return self.experiment["playbook"].get("field") is not None

    @property
    def partial_mark(self) -> str:
        """What each table and figure must bear; empty unless the results are partial."""
        return self.unfinished.mark if self.unfinished else ""

    def read_elsewhere(self, number: int, path: Path) -> None:
        """Takes a run from `path`, whether or not runs/ has it."""
        self._elsewhere[number] = path
        self.finished[number] = self.run_details(number)

    @cached_property
    def finished(self) -> dict[int, dict[str, Any]]:
        """Each finished run's run.json, by its number."""
        finished = (n for n in range(self.planned) if (self.run_path(n) / "run.json").exists())
        return {number: self.run_details(number) for number in finished}

    @property
    def runs(self) -> list[dict[str, Any]]:
        return [self.finished[number]["summary"] for number in sorted(self.finished)]

    @property
    def own_metrics(self) -> list[dict[str, Any]]:
        return self.experiment.get("metrics", [])

    def own_values(self, number: int) -> dict[str, Any]:
        """Those that are missing or damaged can be computed again."""
        try:
            return read_json(self._home_of(number) / OWN_VALUES)
        except InputError:
            return {}

    def run_details(self, number: int) -> dict[str, Any]:
        """Its run.json, with the user's own metrics in the summary."""
        details = self.stored_details(number)
        if self.own_metrics:
            details["summary"] = with_own_values(
                details["summary"], self.own_metrics, self.own_values(number)
            )
        return details

    def stored_details(self, number: int) -> dict[str, Any]:
        path = self.run_path(number) / "run.json"
        try:
            details = read_json(path)
        except InputError:
            details = {}
        if "summary" not in details:
            raise InputError(
                f"{path}: this file is damaged. Delete {path.parent} and run the "
                "campaign again to redo that run"
            )
        return details

    def run_path(self, number: int) -> Path:
        return self._elsewhere.get(number) or self._home_of(number)

    def _home_of(self, number: int) -> Path:
        return self.path / "runs" / f"{number:04}"

    def series(self, number: int, name: str) -> "pa.Table":
        """One of a run's Parquet files; a table with no columns if the run has no such series."""
        import pyarrow as pa

        with self._parquet(number, name) as file:
            return file.read() if file else pa.table({})

    def pieces(self, number: int, name: str) -> Iterator["pa.RecordBatch"]:
        """The same, for a series that may be larger than memory."""
        with self._parquet(number, name) as file:
            for group in range(file.num_row_groups if file else 0):
                yield from file.iter_batches(row_groups=[group])

    def sample(self, number: int, name: str, rows: int) -> "pa.Table":
        """The same, or about `rows` of a longer series, drawn at random but alike each time."""
        import numpy as np
        import pyarrow as pa

        with self._parquet(number, name) as file:
            total = file.metadata.num_rows if file else 0
        if total <= rows:
            return self.series(number, name)
        chance = np.random.default_rng(0)
        return pa.Table.from_batches(
            piece.filter(pa.array(chance.random(len(piece)) < rows / total))
            for piece in self.pieces(number, name)
        )

    @contextmanager
    def _parquet(self, number: int, name: str) -> Iterator[Any]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        path = self.run_path(number) / f"{name}.parquet"
        if name == "requests" and self.is_field and not path.exists():
            raise InputError(
                f"{self.path / 'field'}: this folder is missing, and it had the only copy of run {number}'s "
                "requests. Restore it from a backup"
            )
        try:
            yield pq.ParquetFile(path) if path.exists() else None
        except (pa.ArrowException, OSError):
            raise InputError(
                f"{path}: this file is damaged. Delete {path.parent} and run the campaign again"
            ) from None

    def testbed(self) -> dict[str, Any]:
        path = self.path / "testbed.json"
        return read_json(path) if path.exists() else {}
