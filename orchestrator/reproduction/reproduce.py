"""Runs the experiments of a paper that a folder still lacks, and judges the paper's claims."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from orchestrator.campaign.conduct import Campaign, conduct
from orchestrator.errors import InputError, RunError
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.outputs import FORMAT, VERDICTS, write_outputs
from orchestrator.reproduction.paper import Paper, Request
from orchestrator.reproduction.playbooks import write_files
from orchestrator.results.folder import REPORT, ResultFolder, read_json
from orchestrator.results.storage import PARTIAL, to_json, writable, write_text

MARKER = "reproduction.json"


def reproduce(
    name: str,
    paper: Paper,
    request: Request,
    out: Path,
    jobs: int = 1,
    carry_out: Callable[[Campaign], ResultFolder] = conduct,
) -> dict[str, Any]:
    """Returns the content of verdicts.json."""
    asked = {"format": FORMAT, "paper": name, "quick": request.quick, "trace": request.trace is not None}
    _refuse_another(out, asked)
    with writable(out):
        out.mkdir(parents=True, exist_ok=True)
        write_text(out / MARKER, to_json(asked))
    measured = {}
    for experiment in paper.experiments(request):
        files = write_files(experiment, out / "playbooks")
        campaign = Campaign(*files, out / "experiments" / experiment.name, "simulated", jobs, report=False)
        measured[experiment.name] = Measurements(_whole(carry_out(campaign), out))
    return write_outputs(name, paper, request, measured, out)


def _refuse_another(out: Path, asked: dict[str, Any]) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file, not a folder. Choose another --out")
    if not (out / MARKER).exists():
        if out.exists() and any(not path.name.endswith(PARTIAL) for path in out.iterdir()):
            raise InputError(
                f"{out}: this folder is not empty, and was not made by `reproduce`. Choose another --out"
            )
        return
    there = read_json(out / MARKER)
    if there != asked and any(out.glob("experiments/*/runs/[0-9]*")):
        flags = " --quick" * bool(there.get("quick")) + " --trace FILE" * bool(there.get("trace"))
        raise InputError(
            f"{out}: this folder holds the results of `reproduce "
            f"{there.get('paper')}{flags}`. Choose another --out"
        )


def _whole(folder: ResultFolder, out: Path) -> ResultFolder:
    """No verdict rests on the runs that happened to work."""
    for run in folder.runs:
        errors = [*run["reasons"], *run.get("metric_errors", {}).values()]
        if run["status"] != "complete" or errors:
            with writable(out):
                for earlier in (VERDICTS, REPORT):
                    (out / earlier).unlink(missing_ok=True)
            raise RunError(
                f"{folder.path}: run {run['run']}, of {run['label']}, is {run['status']}: "
                f"{errors[0].splitlines()[-1]}. The claims cannot be judged without that run"
            )
    return folder
