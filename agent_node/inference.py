"""Runs a learner's network on a node: in onnxruntime, or in numpy where that cannot run."""

from __future__ import annotations

import logging
from typing import Callable, Dict, List, Mapping

import numpy as np

from agent_node.numpy_graph import NumpyGraph
from agent_node.onnx_sessions import OnnxRunner
from agent_node.policy import Payload

log = logging.getLogger(__name__)
Runner = Callable[[Dict[str, np.ndarray]], List[np.ndarray]]


class RefusedWeights(ValueError):
    """New weights that do not fit the network. The old ones stay."""


class CannotInfer(RuntimeError):
    """Neither onnxruntime nor numpy runs the network on this node."""


class Model:
    """A network whose weights are inputs of its graph, so that an update is only new arrays."""

    def __init__(self, exported: Payload, use_onnxruntime: bool = True, provider: str = "cpu") -> None:
        self._inputs: list[str] = exported["inputs"]
        self.weights: dict[str, np.ndarray] = dict(exported["weights"])
        for name, dtype in exported.get("scalars", {}).items():  # an array without axes travels as a number
            self.weights[name] = np.asarray(self.weights[name], dtype)
        self.version = 0
        self._onnx: OnnxRunner | None = None
        self._refusal: str | None = None
        self.prefers_numpy = bool(exported.get("prefers_numpy"))
        if use_onnxruntime and not (provider == "cpu" and self.prefers_numpy):
            try:
                self._onnx = OnnxRunner(exported["onnx"], self.weights, provider)
            except Exception as error:  # onnxruntime's errors share no narrower base
                log.warning("inference falls back to numpy: %s", error)
                self._refusal = str(error)
        self._evaluate: Runner = self._onnx or self._in_numpy(exported)
        self.run: Runner = lambda feed: self._evaluate(feed)  # drivers wrap it, to time and check each call

    def compute_with(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        """Replaces the graph by a policy's own arithmetic, from the first input to the only output."""
        self._evaluate = lambda feed: [function(feed[self._inputs[0]])]

    def _in_numpy(self, exported: Payload) -> Runner:
        if exported.get("numpy_limit"):
            cause = f"cannot load the network ({self._refusal})" if self._refusal else "is not in use"
            raise CannotInfer(f"onnxruntime {cause}, and the numpy evaluator {exported['numpy_limit']}")
        graph = NumpyGraph(exported["steps"], exported["constants"], exported["outputs"])
        shapes = exported.get("shapes", {})

        def run(feed: dict[str, np.ndarray]) -> list[np.ndarray]:
            """Sizes are checked as onnxruntime does: with others, a graph may compute anything."""
            for name, shape in shapes.items():
                given = np.shape(feed[name])
                if len(given) != len(shape) or any(b not in (a, None) for a, b in zip(given, shape)):
                    raise ValueError(f"{name} must have the shape {tuple(shape)}, not {given}")
            return graph(feed)

        return run

    @property
    def provider(self) -> str:
        """What has run it so far."""
        return self._onnx.label if self._onnx else "numpy"

    @property
    def refusal(self) -> str | None:
        """Why that is not what was asked for."""
        return self._onnx.refusal if self._onnx else self._refusal

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """The network's outputs. Inputs have the exported types, and any size along a free axis."""
        feed = dict(zip(self._inputs, inputs))
        feed.update(self.weights)
        return self.run(feed)

    def set_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        accepted = {}
        for name, array in weights.items():
            old = self.weights.get(name)
            if old is not None and not old.shape and isinstance(array, (int, float)):
                array = np.asarray(array, old.dtype)
            if old is None or not isinstance(array, np.ndarray):
                raise RefusedWeights(f"the network has no array named {name!r}")
            if (array.shape, array.dtype) != (old.shape, old.dtype):
                raise RefusedWeights(f"{name} must be {old.dtype}{old.shape}, not {array.dtype}{array.shape}")
            is_finite = np.isfinite(array)
            if not is_finite.all() and not (is_finite | (array == old)).all():  # a mask keeps its infinities
                raise RefusedWeights(f"{name} holds values that are not finite")
            accepted[name] = array
        self.weights = {**self.weights, **accepted}
        self.version += 1
