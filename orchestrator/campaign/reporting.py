"""The report of any result folder. A field campaign's is of all that it has recorded so far.

The campaign may be writing meanwhile, so this takes no lock, and only reads runs/ and field/.
"""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path

from orchestrator.campaign.field_folder import read_field
from orchestrator.errors import InputError
from orchestrator.field.gaps import NOT_COLLECTED
from orchestrator.results.analysis.field_overview import FieldOverview, length_of, utc
from orchestrator.results.folder import ResultFolder, Unfinished
from orchestrator.results.storage import writable
from orchestrator.runs.field_log import FieldLog, FieldRecord

MAX_NAMED_NODES = 8
Notice = Callable[[str], None]


class ResultsSoFar(ResultFolder):
    """With the field runs that runs/ lacks, worked out from the record into a temporary folder."""

    def __init__(self, path: Path, requests_in: Path | None = None) -> None:
        """With `requests_in`, the temporary folders are made there and have the runs' requests too."""
        super().__init__(path)
        self.record = read_field(path) if self.is_field else None
        self.unfinished = unfinished(self, self.record)
        logs = self.record.logs if self.record else []
        # runs/ of a long campaign has no copy of the requests.
        is_written = self.has_requests if requests_in else self.finished.__contains__
        self.unwritten = [log for log in logs if log.is_partial or not is_written(log.run.number)]
        for log in self.unwritten:
            self.work_out(log, requests_in)

    def has_requests(self, number: int) -> bool:
        return (self.run_path(number) / "requests.parquet").exists()

    def work_out(self, log: FieldLog, requests_in: Path | None) -> None:
        from orchestrator.results.field_files import write_field_run

        parent = requests_in or Path(tempfile.gettempdir())
        with writable(parent):
            parent.mkdir(parents=True, exist_ok=True)
            place = Path(tempfile.mkdtemp(prefix=".edgebed-run-", dir=parent))
            weakref.finalize(self, shutil.rmtree, place, ignore_errors=True)
            write_field_run(place, log, with_requests=requests_in is not None)
        self.read_elsewhere(log.run.number, place)


def unfinished(folder: ResultFolder, record: FieldRecord | None) -> Unfinished | None:
    """Without a record, a field campaign has not begun, or an earlier release left it between two runs."""
    logs = record.logs if record else []
    waiting = folder.planned - len({*folder.finished, *(log.run.number for log in logs)})
    if not (record.is_partial if record else folder.is_field and waiting):
        return None
    ends = [details["began"] + details["seconds"] for details in folder.finished.values()]
    ends += [record.began + record.seconds] if record and record.began else []
    to_come = max((turn.end for turn in record.turns), default=0) - record.seconds if record else 0
    behind = sorted({gap.node for gap in record.gaps if gap.cause == NOT_COLLECTED}) if record else []
    named = ", ".join(behind) if len(behind) <= MAX_NAMED_NODES else f"{len(behind)} nodes"
    missing = {
        f"the remaining {length_of(to_come)} of the campaign": to_come > 0,
        f"{waiting} of the {folder.planned} runs": waiting,
        f"the records that have not been collected from {named}": behind,
        "any later records that are still on the nodes": True,
    }
    sentences = f"Still missing: {'; '.join(text for text, applies in missing.items() if applies)}. "
    sentences += "If it is not running, the command that started it resumes it."
    sentences += f" `orchestrator stop {folder.path}` ends it now." if record else ""
    return Unfinished(utc(max(ends, default=folder.experiment["created"])), sentences)


def report_on(path: Path, replay: int | None = None, notice: Notice = lambda _: None) -> Path:
    """Writes report.html. `replay` is the most requests of a field campaign to replay."""
    from orchestrator.results.report.page import write_report

    folder = ResultsSoFar(path)
    report = write_report(folder, overview_of(folder, replay, notice))
    if folder.unfinished:
        notice(str(folder.unfinished))
    return report


def overview_of(folder: ResultsSoFar, limit: int | None, notice: Notice) -> FieldOverview | None:
    if not folder.is_field:
        if limit:
            raise InputError(
                f"{folder.path}: this is not a field campaign, so there is nothing to "
                "replay. Leave --replay out"
            )
        return None
    from orchestrator.campaign.field_history import whole_campaign
    from orchestrator.campaign.replay_store import DEFAULT_LIMIT, replay_of

    if not folder.record and not all(map(folder.has_requests, folder.finished)):
        notice(f"warning: {folder.path / 'field'} is missing, so there is no replay and no trace. Restore it")
        return None
    campaign = whole_campaign(folder, folder.record)
    if limit == 0:
        campaign.no_replay = "`--replay 0` asked for none"
        return campaign
    try:
        logs = folder.record.logs if folder.record else []
        campaign.replay = replay_of(folder, campaign, logs, limit or DEFAULT_LIMIT, notice)
    except InputError as error:  # what was measured can still be shown
        campaign.no_replay = str(error)
        notice(f"warning: nothing was replayed: {error}")
    for row in campaign.replay.rows if campaign.replay else ():
        if row.problem:
            notice(f"warning: the replay has no metrics for {row.group.contender}: {row.problem}")
    return campaign
