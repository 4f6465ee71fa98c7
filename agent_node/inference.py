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


class Model:
    """A network whose weights are inputs of its graph, so that an update is only new arrays."""

    def __init__(self, exported: Payload, use_onnxruntime: bool = True, provider: str = "cpu") -> None:
        self._inputs: list[str] = exported["inputs"]
        self.weights: dict[str, np.ndarray] = dict(exported["weights"])
        self.version = 0
        self.run: Runner = NumpyGraph(exported["steps"], exported["constants"], exported["outputs"])
        self._onnx: OnnxRunner | None = None
        self._refusal: str | None = None
        if use_onnxruntime:
            try:
                self.run = self._onnx = OnnxRunner(exported["onnx"], self.weights, provider)
            except Exception as error:  # onnxruntime's errors share no narrower base
                log.warning("inference falls back to numpy: %s", error)
                self._refusal = str(error)

    @property
    def provider(self) -> str:
        """What has run it so far."""
        return self._onnx.label if self._onnx else "numpy"

    @property
    def refusal(self) -> str | None:
        """Why that is not what was asked for."""
        return self._onnx.refusal if self._onnx else self._refusal

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """The network's outputs. Inputs have the exported types, with any size along the batch axis."""
        feed = dict(zip(self._inputs, inputs))
        feed.update(self.weights)
        return self.run(feed)

    def set_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        for name, array in weights.items():
            old = self.weights.get(name)
            if old is None or not isinstance(array, np.ndarray):
                raise RefusedWeights(f"the network has no array named {name!r}")
            if (array.shape, array.dtype) != (old.shape, old.dtype):
                raise RefusedWeights(f"{name} must be {old.dtype}{old.shape}, not {array.dtype}{array.shape}")
            if not np.isfinite(array).all():
                raise RefusedWeights(f"{name} holds values that are not finite")
        self.weights = {**self.weights, **weights}
        self.version += 1
