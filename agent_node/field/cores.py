"""The node cores of a field campaign's runs. Each rests between its turns, and keeps what it has learnt."""

from __future__ import annotations

import asyncio
import contextlib
import traceback
from dataclasses import replace
from typing import NamedTuple

from agent_node.control.session import load_models
from agent_node.core import NodeCore
from agent_node.field.assignment import Assignment
from agent_node.field.keepsakes import Keepsakes
from agent_node.policy import Payload
from agent_node.run_spec import RunSpec
from agent_node.settings import AgentSettings


class Loaded(NamedTuple):
    spec: RunSpec
    core: NodeCore
    failure: str | None = None  # the policy's traceback
    stands_in: bool = False  # LRU serves, until an assignment for the new set of nodes comes


class Cores:
    def __init__(self, settings: AgentSettings, keepsakes: Keepsakes) -> None:
        self._settings, self._keepsakes = settings, keepsakes
        self._loading: dict[tuple[str, int], asyncio.Future[Loaded]] = {}
        self._kept_versions: dict[str, int] = {}

    def load(self, assignment: Assignment, run: str) -> asyncio.Future[Loaded]:
        """In a thread: importing onnxruntime, or warming a GPU up, takes seconds on a board."""
        key = run, assignment.edition
        if key not in self._loading:
            self._loading[key] = asyncio.get_event_loop().run_in_executor(None, self._build, assignment, run)
        return self._loading[key]

    def keep_only(self, runs: set[str], edition: int) -> None:
        self._loading = {k: each for k, each in self._loading.items() if k[0] in runs and k[1] == edition}

    def keep_weights(self) -> None:
        """From any thread: an update replaces a model's arrays, and changes none."""
        for (run, edition), loading in list(self._loading.items()):
            models = loading.result().core.models if loading.done() else {}
            version = sum(model.version for model in models.values())
            if version != self._kept_versions.get(run, 0):
                self._kept_versions[run] = version
                weights: dict[str, Payload] = {name: model.weights for name, model in models.items()}
                self._keepsakes.keep_weights(run, edition, weights)

    def _build(self, assignment: Assignment, run: str) -> Loaded:
        settings, order = self._settings, assignment.orders[run]
        spec = order.spec
        is_outdated = spec.cluster.names != settings.cluster.names
        if is_outdated:
            spec = replace(spec, cluster=settings.cluster, absent=[])
        plain = replace(spec, policy="lru", options={}, source=None)
        if is_outdated and order.models:
            return Loaded(plain, NodeCore(plain, settings.index), stands_in=True)
        try:
            models = load_models(order.models, settings.use_onnxruntime, settings.provider)
            for name, weights in self._keepsakes.weights(run, assignment.edition).items():
                with contextlib.suppress(KeyError, ValueError):
                    models[name].set_weights(weights)
            return Loaded(spec, NodeCore(spec, settings.index, models=models))
        except Exception:  # a researcher's own code
            return Loaded(plain, NodeCore(plain, settings.index), traceback.format_exc())
