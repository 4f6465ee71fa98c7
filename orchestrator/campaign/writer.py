"""Creates or resumes a result folder, and adds runs to it. A run's folder appears whole or not at all."""

import hashlib
import os
import platform
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from agent_node.field.journal_files import sync
from orchestrator.campaign.inputs import Inputs
from orchestrator.campaign.own_metrics import shown_names
from orchestrator.campaign.plan import Plan
from orchestrator.errors import InputError, RunError
from orchestrator.results.analysis.expectations import judge
from orchestrator.results.folder import EXPERIMENT, FORMAT, REPORT, ResultFolder
from orchestrator.results.lock import LOCK, STOP, locked
from orchestrator.results.storage import PARTIAL, to_json, writable, write_text
from orchestrator.workloads.notices import warn_once

SUMMARY = "summary.json"
SUMMARY_INTERVAL = 2.0  # seconds; a long sweep of short runs would spend its time rewriting the file
TRACE_RULES = "2"  # raise it when a trace that was read before comes to give other requests
_HARMLESS = (LOCK, ".DS_Store", "lost+found")
PACKAGES = ("edgebed", "numpy", "torch", "onnx", "onnxruntime", "pyarrow", "scipy", "libcachesim")


class ResultWriter:
    def __init__(self, path: Path) -> None:
        self.folder = ResultFolder(path)
        self._summarised = 0.0

    @contextmanager
    def adding(self, number: int) -> Iterator[Path]:
        """Gives an empty folder to fill, which then becomes the run's."""
        target = self.folder.run_path(number)
        partial = target.with_name(f".{target.name}{PARTIAL}")
        try:
            partial.mkdir(parents=True)
            yield partial
            for file in partial.iterdir():
                sync(file)
            _remove_run(target)
            partial.rename(target)
            self.folder.finished[number] = self.folder.run_details(number)
            interval = SUMMARY_INTERVAL * max(len(self.folder.finished) / 100, 1)  # the file grows with them
            if time.monotonic() - self._summarised > interval:
                self.write_summary()
        except OSError as error:
            raise RunError(
                f"{target}: cannot write it: {error.strerror or error}. Fix that, and run the command again"
            ) from None
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def write_summary(self) -> None:
        folder = self.folder
        summary = {"format": FORMAT, "planned": folder.planned, "runs": folder.runs}
        with writable(folder.path):
            write_text(folder.path / SUMMARY, to_json(summary | {"expectations": judge(folder)}))
        self._summarised = time.monotonic()

    def write_testbed(self, facts: dict[str, Any], worker: tuple[str, str] | None = None) -> None:
        """`worker` is a Dask worker's name and host. Those of earlier runs keep their facts in the file."""
        workers = {}
        with suppress(InputError):  # a damaged file is replaced
            workers = self.folder.testbed().get("workers", {})
        named = {run.get("worker") for run in self.folder.runs}
        workers = {name: each for name, each in workers.items() if name in named}
        workers |= {worker[0]: {"host": worker[1], **facts}} if worker else {}
        with writable(self.folder.path):
            whole = facts | ({"workers": workers} if workers else {})
            write_text(self.folder.path / "testbed.json", to_json(whole))


@contextmanager
def writing(path: Path, plan: Plan, fidelity: str) -> Iterator[ResultWriter]:
    inputs = Inputs(plan.runs)
    identities = [inputs.identity(run) for run in plan.runs]
    with ExitStack() as stack:
        with writable(path):
            _refuse_foreign(path)
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
            _prepare(path, plan, fidelity, inputs, identities)
        writer = ResultWriter(path)
        writer.write_summary()
        yield writer


def finished_runs(path: Path, plan: Plan, fidelity: str) -> set[int]:
    """The runs that need not be done again. It changes nothing."""
    _refuse_foreign(path)
    inputs = Inputs(plan.runs)
    return _kept(path, plan, fidelity, [inputs.identity(run) for run in plan.runs])


def _refuse_foreign(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file, not a folder. Choose another --out")
    if (path / EXPERIMENT).exists():
        ResultFolder(path)
    elif path.exists() and any(
        p.name not in _HARMLESS and not p.name.endswith(PARTIAL) for p in path.iterdir()
    ):
        raise InputError(
            f"{path}: this folder is not empty, and is not a result folder. Choose another --out"
        )


def _kept(path: Path, plan: Plan, fidelity: str, identities: list[dict[str, str]]) -> set[int]:
    """Runs that failed or never ended may change, so that a mistake can be mended. Nothing else may."""
    if not (path / EXPERIMENT).exists():
        return set()
    folder = ResultFolder(path)
    if _has_field_records(folder):
        from orchestrator.campaign.field_edits import kept_runs

        return kept_runs(folder, plan, fidelity, identities)
    kept = {run["run"] for run in folder.runs if run["status"] != "failed"}
    if kept and (difference := _difference(folder, kept, fidelity, identities)):
        raise InputError(
            f"{path}: this folder holds a different experiment ({difference}). Choose another --out"
        )
    return kept


def _has_field_records(folder: ResultFolder) -> bool:
    if not folder.experiment["playbook"].get("field"):
        return False
    from orchestrator.campaign.field_edits import has_begun

    return has_begun(folder)


def _difference(folder: ResultFolder, kept: set[int], fidelity: str, new: list[dict[str, str]]) -> str | None:
    if folder.experiment["fidelity"] != fidelity:
        return f"it was {folder.experiment['fidelity']}, this one is {fidelity}"
    if folder.planned != len(new):
        return f"it has {folder.planned} runs, this one has {len(new)}"
    for number in sorted(kept):
        stored = folder.experiment["runs"][number]
        if changed := [part for part in stored if stored[part] != new[number].get(part)]:
            return f"run {number} differs in its {' and '.join(changed)}"
    return None


def _prepare(path: Path, plan: Plan, fidelity: str, inputs: Inputs, identities: list[dict[str, str]]) -> None:
    kept = _kept(path, plan, fidelity, identities)
    folder = ResultFolder(path) if (path / EXPERIMENT).exists() else None
    goes_on = folder is not None and _has_field_records(folder)
    earlier = folder.experiment if folder and (kept or goes_on) else {}
    if folder and folder.experiment["playbook"].get("field"):
        from orchestrator.campaign.field_folder import migrate, set_aside

        (migrate if goes_on else set_aside)(path)
    if not plan.runs[0].playbook.field:
        (path / STOP).unlink(missing_ok=True)
    for leftover in [*path.glob(f".*{PARTIAL}"), *path.glob(f"inputs/**/.*{PARTIAL}")]:
        leftover.unlink()
    has_other_metrics = folder and folder.own_metrics != [own.metric.as_data() for own in plan.metrics]
    if has_other_metrics:
        (path / SUMMARY).unlink(missing_ok=True)
    if len(kept) < len(identities) or has_other_metrics:
        (path / REPORT).unlink(missing_ok=True)  # it would tell of runs that are about to change
    for leftover in path.glob(f"runs/.*{PARTIAL}"):
        shutil.rmtree(leftover)
    for run_path in path.glob("runs/[0-9]*"):
        if run_path.name.isdecimal() and int(run_path.name) not in kept:
            _remove_run(run_path)
    # The marker comes first: whatever else a killed process leaves, the folder is known as ours.
    experiment = _describe(plan, fidelity, identities)
    experiment |= {key: earlier[key] for key in ("id", "created", "machine", "versions") if key in earlier}
    write_text(path / EXPERIMENT, to_json(experiment | {"inputs": inputs.describe()}))
    inputs.copy_into(path)
    has_traces = any(run.playbook.workload and run.playbook.workload.trace for run in plan.runs)
    if kept and has_traces and experiment["versions"].get("trace_rules") != TRACE_RULES:
        warn_once(
            f"{path}: an earlier release began this folder, and it read some traces differently, such as "
            "those with writes or several hosts. To be sure that all runs are alike, choose another --out"
        )
    _restate_params(ResultFolder(path), plan)
    for name, document in (("inventory.yaml", plan.inventory), ("playbook.yaml", plan.playbook)):
        if document.path.resolve() != (path / name).resolve():
            write_text(path / name, inputs.relocated(document))


def _restate_params(folder: ResultFolder, plan: Plan) -> None:
    """The same run may be spelt anew, as when a swept trace has moved. Results are grouped by `params`."""
    for number, finished in folder.finished.items():
        if finished["summary"]["params"] != plan.runs[number].params:
            details = folder.stored_details(number)
            details["summary"]["params"] = plan.runs[number].params
            write_text(folder.run_path(number) / "run.json", to_json(details, indent=None))


def _remove_run(run_path: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(run_path.rename(run_path.with_name(f".{run_path.name}.old{PARTIAL}")))


def _describe(plan: Plan, fidelity: str, identities: list[dict[str, str]]) -> dict[str, Any]:
    first, created = plan.runs[0], time.time()
    resolved = {
        name: model.model_dump(mode="json", by_alias=True)
        for name, model in (("inventory", first.inventory), ("playbook", first.playbook))
    }
    pairs = first.inventory.links.pairs  # a parameter that a pair leaves out is its class's, not zero
    resolved["inventory"]["links"]["pairs"] = [
        pair.model_dump(mode="json", by_alias=True, exclude_unset=True) for pair in pairs
    ]
    resolved["playbook"]["metrics"] = shown_names(first.playbook, plan.metrics)
    return {
        "format": FORMAT,
        "id": hashlib.sha256(repr((identities, created)).encode()).hexdigest()[:12],
        "name": plan.playbook.path.stem,
        "fidelity": fidelity,
        "created": created,
        "machine": {"host": platform.node(), "system": platform.platform(), "cpus": os.cpu_count()},
        "versions": {"python": platform.python_version(), "trace_rules": TRACE_RULES}
        | {name: _version(name) for name in PACKAGES},
        **resolved,
        "sweep": plan.axes,
        "metrics": [own.metric.as_data() for own in plan.metrics],
        "runs": identities,
    }


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
