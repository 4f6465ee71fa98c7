"""Turns a torch network into what a node runs, and proves that the node will get torch's outputs."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import onnx
import torch

from agent_node.onnx_sessions import CPU, agree, axis_name, open_session
from agent_node.policy import Payload
from orchestrator.errors import UnfitNetwork, in_one_line
from orchestrator.training.export import probes
from orchestrator.training.export.numpy_program import Feed, Trial
from orchestrator.training.export.packaging import completed, package, refused_by_onnxruntime
from orchestrator.training.export.probes import Arrays, Axes
from orchestrator.training.export.tracing import EvaluationCopy, example_arrays
from orchestrator.training.learner import Network, weights_of

__all__ = ["export", "package"]
OTHER_OUTPUTS = "it gives different outputs in onnxruntime and in torch"


def export(network: Network) -> Payload:
    """The argument of `agent_node.inference.Model`. Raises UnfitNetwork, with the reason."""
    try:
        # Exporting must not change the numbers that the learner draws next.
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the odd inputs that the network is tried with
            if (graph := getattr(network.module, "onnx_graph", None)) is not None:
                return _package_own_graph(graph, network)
            return _Export(network).payload()
    except UnfitNetwork:
        raise
    except Exception as error:  # a researcher's own code, or torch's exporter on it
        raise UnfitNetwork(in_one_line(error)) from error


def _package_own_graph(graph: onnx.ModelProto, network: Network) -> Payload:
    weights, example = weights_of(network.module), example_arrays(network)
    inputs = [value.name for value in graph.graph.input[: len(example)]]
    session = _session(completed(graph, weights))

    def attempt(arrays: Arrays) -> Arrays | None:
        try:
            return session.run(None, weights | dict(zip(inputs, arrays, strict=True)))
        except Exception:  # a graph for one size of batch
            return None

    shapes = example, probes.resized(example, probes.batch_axes(example))
    tried = [arrays for shaped in shapes for arrays, _ in probes.trials(shaped, attempt)] or [example]
    return package(graph, inputs, weights, [dict(zip(inputs, arrays, strict=True)) for arrays in tried])


class _Export:
    def __init__(self, network: Network) -> None:
        self._network, self._example = network, example_arrays(network)
        self._weights = weights_of(network.module)
        self._inputs = [f"input{n}" for n in range(len(self._example))]
        while self._weights.keys() & self._inputs:
            self._inputs = [f"_{name}" for name in self._inputs]
        self._copy = EvaluationCopy(network)

    def payload(self) -> Payload:
        self._require_a_function()
        free = probes.free_axes(self._example, self._copy.attempt)
        today = list(self._trials(self._example, self._weights))
        later = probes.updated(self._weights)
        after_update = list(self._trials(self._example, later))
        at_other_sizes = {axes: self._size_trials(axes, later) for axes in free}
        while True:
            model, free = self._trace(free)
            session = _session(model)
            _require_torchs_outputs(session, today, after_update)
            verdicts = {axes: _verdict(session, at_other_sizes[axes]) for axes in free}
            if all(verdicts.values()):
                break
            # The others get a fixed size, so that a node refuses another one and does not miscompute.
            free = [axes for axes in free if verdicts[axes]]
            if not free and verdicts.get(probes.batch_axes(self._example)) is False:
                raise UnfitNetwork(
                    f"{OTHER_OUTPUTS} for a batch of another size. In its forward(), write x.shape[0] "
                    "instead of len(x), and do not pass that size to int() or loop over it"
                )
        passed = [*today, *after_update, *(trial for axes in free for trial in at_other_sizes[axes])]
        return package(model, self._inputs, self._weights, [feed for feed, _ in passed])

    def _require_a_function(self) -> None:
        if not self._copy.outputs(self._example):
            raise UnfitNetwork("its forward() returns no tensor")
        for inputs, outputs in probes.trials(self._example, self._copy.attempt):
            if not all(map(agree, self._copy.outputs(inputs), outputs)):
                raise UnfitNetwork(
                    "it gives different outputs at each call, even in evaluation mode. Pass state in and "
                    "out of its forward(), and draw random numbers from `node.random` in the policy"
                )

    def _trials(self, shaped: Arrays, weights: Feed) -> Iterator[Trial]:
        weights = self._copy.take(weights)
        for inputs, outputs in probes.trials(shaped, self._copy.attempt):
            yield weights | dict(zip(self._inputs, inputs, strict=True)), outputs

    def _size_trials(self, axes: Axes, weights: Feed) -> list[Trial]:
        sizes = (
            (lambda old: old + 2),
            (lambda old: 2 * old + 5),
            (lambda old: max(old - 1, 2)),
            (lambda old: 1),
        )
        shapes = [probes.resized(self._example, axes, size) for size in sizes]
        return [trial for shaped in shapes for trial in islice(self._trials(shaped, weights), 1)]

    def _trace(self, free: list[Axes]) -> tuple[onnx.ModelProto, list[Axes]]:
        """With as many of `free` as the exporter can leave open."""
        example = dict(zip(self._inputs, self._example, strict=True))
        names: dict[str, dict[int, str]] = {}
        for axes in reversed(free):
            for number, axis in axes:
                name, size = self._inputs[number], self._example[number].shape[axis]
                names.setdefault(name, {})[axis] = axis_name(name, axis, None if axes == free[0] else size)
        try:
            model = EvaluationCopy(self._network).trace(example, names)
        except Exception:
            if not free:
                raise
            return self._trace(free[:-1])
        declared = {value.name for value in model.graph.input}
        model = completed(model, example | self._weights)
        for value in model.graph.input:  # one that no output needs takes the same sizes as if it were needed
            for axis, name in names.get(value.name, {}).items() if value.name not in declared else ():
                value.type.tensor_type.shape.dim[axis].dim_param = name
        return model, free


def _session(model: onnx.ModelProto) -> Any:
    try:
        return open_session(model.SerializeToString(), [CPU], is_quiet=True)
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise refused_by_onnxruntime(error) from None


def _require_torchs_outputs(session: Any, today: list[Trial], after_update: list[Trial]) -> None:
    try:
        is_right = _agrees(session, today)
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise refused_by_onnxruntime(error) from None
    if not is_right:
        raise UnfitNetwork(
            f"{OTHER_OUTPUTS}. In its forward(), do not use numpy or .item(), and use torch.where instead "
            "of branching on input values"
        )
    if not _verdict(session, after_update):
        raise UnfitNetwork(
            f"{OTHER_OUTPUTS} after an update. Its forward() must not turn a parameter or a buffer "
            "into a Python number, branch on one, or keep what it computed from one"
        )


def _verdict(session: Any, trials: list[Trial]) -> bool | None:
    """None if onnxruntime refuses the inputs."""
    try:
        return _agrees(session, trials)
    except Exception:
        return None


def _agrees(session: Any, trials: list[Trial]) -> bool:
    results = ((session.run(None, feed), expected) for feed, expected in trials)
    return all(len(ours) == len(theirs) and all(map(agree, ours, theirs)) for ours, theirs in results)
