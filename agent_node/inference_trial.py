"""Checks and times one way to run a network. A deploy runs this in a process that may crash."""

from __future__ import annotations

import statistics
import sys
import time
from typing import Any

import numpy as np

from agent_node.inference import Model
from agent_node.onnx_sessions import Unusable, agree
from agent_node.policy import Payload

WIDTHS = (128, 64, 64, 16)  # about the size of the built-in learners' networks
BATCH = 64
MOST_CALLS, MOST_SECONDS = 200, 0.5
# STEPS in ONNX, at the opset and IR version of exported networks.
GRAPH = (
    "08083abc020a240a01780a0277300a02623012027330220447656d6d2a0d0a067472616e73421801a001020a0e0a02733012"
    "026830220452656c750a250a0268300a0277310a02623112027331220447656d6d2a0d0a067472616e73421801a001020a0e"
    "0a02733112026831220452656c750a240a0268310a0277320a026232120179220447656d6d2a0d0a067472616e73421801a0"
    "01021201675a150a017812100a0e0801120a0a0312016e0a030880015a150a027730120f0a0d080112090a0208400a030880"
    "015a100a026230120a0a08080112040a0208405a140a027731120e0a0c080112080a0208400a0208405a100a026231120a0a"
    "08080112040a0208405a140a027732120e0a0c080112080a0208100a0208405a100a026232120a0a08080112040a02081062"
    "140a0179120f0a0d080112090a0312016e0a02081042040a00100f"
)
STEPS = [
    ["Gemm", ["x", "w0", "b0"], ["s0"], {"transB": 1}],
    ["Relu", ["s0"], ["h0"], {}],
    ["Gemm", ["h0", "w1", "b1"], ["s1"], {"transB": 1}],
    ["Relu", ["s1"], ["h1"], {}],
    ["Gemm", ["h1", "w2", "b2"], ["y"], {"transB": 1}],
]


def network() -> Payload:
    """As a learner exports one."""
    weights = {}
    for layer, (inputs, outputs) in enumerate(zip(WIDTHS, WIDTHS[1:])):
        weights[f"w{layer}"] = _numbers(outputs, inputs) / np.float32(inputs**0.5)
        weights[f"b{layer}"] = _numbers(outputs)
    graph = {"onnx": bytes.fromhex(GRAPH), "steps": STEPS, "constants": {}}
    return {**graph, "inputs": ["x"], "outputs": ["y"], "weights": weights}


def load(way: str) -> Model:
    """`way` is numpy, onnxruntime (on the CPU), cuda or tensorrt."""
    return Model(network(), way != "numpy", "cpu" if way in ("numpy", "onnxruntime") else way)


def measure(model: Model) -> dict[str, Any]:
    """Raises Unusable, unless the model runs as it was asked to, and is right."""
    rows = _numbers(BATCH, WIDTHS[0])
    _require_no_fallback(model)
    if not agree(model(rows)[0], _exact(model.weights, rows)):
        raise Unusable("it computes wrong answers")
    times = {"row_us": _microseconds(model, rows[:1]), "batch_us": _microseconds(model, rows)}
    _require_no_fallback(model)
    library = sys.modules[model.provider.split()[0]]
    return {"provider": model.provider, "version": library.__version__, **times}


def _require_no_fallback(model: Model) -> None:
    if model.refusal is not None:
        raise Unusable(model.refusal)


def _numbers(*shape: int) -> np.ndarray:
    """Irregular ones, without the time that importing numpy.random takes."""
    return np.sin(np.arange(np.prod(shape), dtype="f8") ** 2).reshape(shape).astype("f4")


def _exact(weights: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """In float64, and without the BLAS library, which is itself on trial."""
    values = rows.astype("f8")
    for layer in range(len(WIDTHS) - 1):
        values = np.maximum(values, 0) if layer else values
        values = (values[:, None, :] * weights[f"w{layer}"]).sum(2) + weights[f"b{layer}"]
    return values


def _microseconds(model: Model, rows: np.ndarray) -> float:
    """The median of a call."""
    times: list[float] = []
    while len(times) < MOST_CALLS and sum(times) < MOST_SECONDS:
        began = time.perf_counter()
        model(rows)
        times.append(time.perf_counter() - began)
    return round(statistics.median(times) * 1e6, 1)
