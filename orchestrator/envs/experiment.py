"""The run that an environment's episodes repeat: its two files and arguments, read and checked."""

import os
import warnings
from dataclasses import asdict, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from agent_node.policies.actor_parts.setting import Setting
from agent_node.run_spec import RunSpec
from orchestrator.campaign.plan import plan_documents
from orchestrator.campaign.requests import LastWorkload
from orchestrator.config.actor import with_features
from orchestrator.config.document import Document
from orchestrator.config.inventory import read_inventory
from orchestrator.config.section import Mistake
from orchestrator.errors import InputError, suggest
from orchestrator.runs.run import Run
from orchestrator.workloads.workload import Workload

Where = str | os.PathLike[str]
LARGEST = float(np.finfo(np.float32).max)


class Experiment:
    def __init__(
        self,
        inventory: Where,
        playbook: Where,
        setting: Setting,
        *,
        reward: str,
        features: Where | None,
        requests: str,
        point: int | None,
    ) -> None:
        self.has_hindsight = _one_of("reward", reward, ["measured", "hindsight"]) == "hindsight"
        self.playbook = Path(playbook)
        self._is_warmup = _one_of("requests", requests, ["all", "warmup"]) == "warmup"
        self._run = _plan(Path(inventory), self.playbook, point)
        if self._is_warmup and not self._run.playbook.warmup:
            raise InputError(f'{playbook}: it has no warm-up for requests="warmup". Add `warmup: 50%`')
        try:
            self.setting = with_features(setting, Path(features)) if features else setting
        except Mistake as mistake:
            raise InputError(f"features: {mistake}") from None
        self.nodes = list(self._run.inventory.nodes)
        self.feature_names = list(self.setting.features().names)
        self._trace: Workload | None = None

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-LARGEST, LARGEST, (self.setting.objects * len(self.feature_names),), np.float32)

    def at(self, seed: int) -> tuple[Run, RunSpec, Workload]:
        """What `simulate` would run under this seed, with the actor as its policy."""
        run = replace(self._run, seed=seed)
        workload = self._trace or self._requests_of(run)
        if run.playbook.workload and run.playbook.workload.trace:  # the same under every seed
            self._trace = workload
        if self._is_warmup:
            run = replace(run, playbook=run.playbook.model_copy(update={"warmup": 0}))
        spec = replace(run.spec(), policy="actor", options={"found": asdict(self.setting)}, learning=False)
        return run, spec, workload

    def _requests_of(self, run: Run) -> Workload:
        workload = LastWorkload().of(run)
        if not self._is_warmup:
            return workload
        if not (rows := workload.row_of_request(run.playbook.warmup_requests(workload.request_count))):
            raise InputError(f"{self.playbook}: its warm-up contains no requests. Lengthen it")
        return workload.first(rows)


def count_of(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name}: give a whole number of 1 or more, not {value!r}")
    return int(value)


def amount_of(name: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < float("inf")):
        raise InputError(f"{name}: give a number above 0, not {value!r}")
    return None if value is None else float(value)


def _one_of(name: str, value: str, valid: list[str]) -> str:
    if value not in valid:
        raise InputError(f"{name}: {value!r} is not known. {suggest(value, valid)}")
    return value


def _plan(inventory: Path, playbook: Path, point: int | None) -> Run:
    """What the playbook says of policies is left out, since the actor that it names may not exist yet."""
    document = Document.read(playbook)
    data = document.data
    if data.get("field"):
        raise document.error("real clients cannot be simulated. Give a saved trace as `workload`", ("field",))
    entries = data["policies"] if isinstance(data.get("policies"), list) else []
    routes = [each.get("route") for each in entries if isinstance(each, dict) and each.get("name") == "actor"]
    data |= {"policies": [{"name": "lru", "route": next(iter(routes), None)}], "seeds": [1]}
    data |= {"expect": None, "metrics": None}
    if isinstance(data.get("sweep"), dict):
        data["sweep"] = {
            key: values for key, values in data["sweep"].items() if not key.startswith("policy.")
        }
    runs = plan_documents(read_inventory(inventory), document).runs
    if point is None and len(runs) > 1:
        warnings.warn(
            f"{playbook}: its sweep has {len(runs)} points, and the environment takes the first, "
            f"{runs[0].point}. Choose one with point=0 to point={len(runs) - 1}",
            stacklevel=4,
        )
    if point is not None and point not in range(len(runs)):
        raise InputError(f"point: {playbook} has the points 0 to {len(runs) - 1}, not {point!r}")
    return runs[point or 0]
