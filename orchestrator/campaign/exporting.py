"""Exports a result folder as files: its figures and tables, and a field campaign's traffic."""

from pathlib import Path

from orchestrator.campaign.replay_store import last_limit
from orchestrator.campaign.reporting import Notice, ResultsSoFar, overview_of
from orchestrator.results.analysis.field_overview import FieldOverview
from orchestrator.results.field_trace import write_field_trace
from orchestrator.results.report.export import export_files
from orchestrator.results.storage import writable, write_text

MAX_PLAIN_TRACE = 5_000_000  # requests
PARTIAL_NOTE = "PARTIAL.txt"
_TRACES = ("trace.csv", "trace.csv.zst")


def export_from(
    path: Path, target: Path, replay: int | None = None, notice: Notice = lambda _: None
) -> list[Path]:
    """`replay` is as for the report, and by default what the last replay was asked for."""
    folder = ResultsSoFar(path, requests_in=target)
    limit = last_limit(folder) if replay is None and folder.is_field else replay
    campaign = overview_of(folder, limit, notice)
    if campaign is None:
        return export_files(folder, target)
    note = target / PARTIAL_NOTE
    with writable(target):
        target.mkdir(parents=True, exist_ok=True)
        if folder.unfinished:  # first, so that no partial file is ever without it
            write_text(note, f"{folder.unfinished}\n")
        files = [*export_files(folder, target, campaign), _write_trace(campaign, target)]
        files += _move_requests(folder, target)
        if not folder.unfinished:
            note.unlink(missing_ok=True)
            return files
    notice(str(folder.unfinished))
    return [*files, note]


def _write_trace(campaign: FieldOverview, target: Path) -> Path:
    plain, packed = (target / name for name in _TRACES)
    path, stale = (plain, packed) if campaign.course.requests.sum() <= MAX_PLAIN_TRACE else (packed, plain)
    write_field_trace(campaign.traffic, campaign.names, path, with_details=campaign.has_details)
    stale.unlink(missing_ok=True)
    return path


def _move_requests(folder: ResultsSoFar, target: Path) -> list[Path]:
    """Those of an earlier export go, since they would pass for a whole run's."""
    places = {number: target / f"requests-{number:04}.parquet" for number in range(folder.planned)}
    for path in places.values():
        path.unlink(missing_ok=True)
    numbers = [log.run.number for log in folder.unwritten]
    return [(folder.run_path(number) / "requests.parquet").replace(places[number]) for number in numbers]
