"""Drives one learner for one run. The simulator and the MQTT trainer both go through this."""

from __future__ import annotations

import importlib

import numpy as np
import torch

from agent_node.policy import Payload
from agent_node.registry import load_policy, module_from_source
from agent_node.run_spec import RunSpec
from orchestrator.errors import InputError, UnfitNetwork
from orchestrator.training.checkpoint import Checkpoint
from orchestrator.training.export import export
from orchestrator.training.export.fingerprint import fingerprint
from orchestrator.training.learner import Learner, Network, weights_of

# A built-in learner's graph depends on nothing but its fingerprint, so the runs of a process share it.
_BUILT_IN_GRAPHS: dict[object, Payload] = {}
_MOST_GRAPHS_KEPT = 16


class Trainer:
    def __init__(self, spec: RunSpec, checkpoint: Checkpoint | None = None) -> None:
        # One thread is fastest for networks this small, and makes a simulation repeat exactly.
        torch.set_num_threads(1)
        torch.manual_seed(spec.seed)
        self._spec = spec
        options = load_policy(spec.policy, spec.source).Options(**spec.options)
        model = [spec.model] if spec.model else []  # only `actor` has one
        self.learner = _learner_class(spec)(spec.cluster, options, np.random.default_rng(spec.seed), *model)
        if len(_BUILT_IN_GRAPHS) > _MOST_GRAPHS_KEPT:
            _BUILT_IN_GRAPHS.clear()
        self._graphs = _BUILT_IN_GRAPHS if spec.source is None and not spec.model else {}
        if checkpoint:
            self.restore(checkpoint)
        elif spec.learning:
            self.learner.load_shipped_model()

    def models(self, node: int) -> dict[str, Payload]:
        """A node's networks, with today's weights."""
        models = {}
        for name, network in self.learner.networks(node).items():
            try:
                models[name] = {**self._graph_of(network), "weights": weights_of(network.module)}
            except UnfitNetwork as error:
                owner = self._spec.cluster.names[node]
                raise UnfitNetwork(
                    f"the network '{name}' of node {owner} cannot be exported: {error}"
                ) from None
        return models

    def _graph_of(self, network: Network) -> Payload:
        """Exporting is slow, and most learners give every node a network of the same build."""
        if not isinstance(network, Network) or not isinstance(network.module, torch.nn.Module):
            raise UnfitNetwork("networks() must give it as `Network(module, example)`")
        key = fingerprint(network)
        if key not in self._graphs:
            self._graphs[key] = export(network)
            if getattr(network.module, "prefers_numpy", False):
                self._graphs[key]["prefers_numpy"] = True
        return self._graphs[key]

    def train(self, node: int, report: Payload) -> list[tuple[int, Payload]]:
        """The learner's answers to one report, each with the node that it is for."""
        self.learner.on_report(node, report)
        answers, self.learner.answers = self.learner.answers, []
        return answers

    def take_metrics(self) -> list[tuple[int, str, float]]:
        metrics, self.learner.metrics = self.learner.metrics, []
        return metrics

    def checkpoint(self) -> Checkpoint:
        arrays = {
            f"{module_name}/{name}": tensor.numpy(force=True).copy()
            for module_name, module in self.learner.modules().items()
            for name, tensor in _state_of(module).items()
        }
        return Checkpoint(self._spec.policy, self._spec.options, arrays)

    def restore(self, checkpoint: Checkpoint) -> None:
        needed = {name: array.shape for name, array in self.checkpoint().arrays.items()}
        if needed != {name: array.shape for name, array in checkpoint.arrays.items()}:
            raise InputError(
                f"the checkpoint of {checkpoint.policy} has networks whose shapes differ from this run's. "
                f"Use as many nodes as it was trained with, and its options: {checkpoint.options}"
            )
        for prefix, module in self.learner.modules().items():
            saved = {name: checkpoint.arrays[f"{prefix}/{name}"] for name in _state_of(module)}
            tensors = {name: torch.as_tensor(array) for name, array in saved.items()}
            state = module.state_dict()
            state.update(tensors)
            module.load_state_dict(state)


def _state_of(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    return {name: value for name, value in module.state_dict().items() if torch.is_tensor(value)}


def _learner_class(spec: RunSpec) -> type[Learner]:
    if spec.source is not None:
        return module_from_source(spec.policy, spec.source).learner()
    return importlib.import_module(f"{__package__}.{spec.policy.replace('-', '_')}").LEARNER
