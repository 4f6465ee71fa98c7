"""Runs a network in onnxruntime, on the CPU or a GPU, and knows which of them really runs it.

onnxruntime leaves a GPU without an error in three ways: when the provider's libraries do not load, for each
operator that the provider does not take, and when the provider fails in a call.
"""

from __future__ import annotations

import json
import logging
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from agent_node.providers import CPU, PREFERENCES, label

log = logging.getLogger(__name__)
# TensorRT builds its engine anew, for seconds or minutes, when a batch lies outside those that it has seen.
WARM_UP_BATCHES = (1, 1024)
# A GPU session leaves arithmetic on shapes to the CPU by design. These operators are a network's real work.
HEAVY_OPERATORS = ("Gemm", "MatMul", "Conv", "Einsum", "LSTM", "GRU", "RNN")
MASKED = -1e4  # a score under this stands for an action that is ruled out, and says nothing of the rest
_NUMPY_NAMES = {"float": "float32", "double": "float64"}


class Unusable(RuntimeError):
    """A provider that does not run the network, or runs it wrongly."""


class OnnxRunner:
    def __init__(self, graph: bytes, weights: dict[str, np.ndarray], provider: str = "cpu") -> None:
        self._cpu = open_session(graph, [CPU])
        self._outputs = [output.name for output in self._cpu.get_outputs()]
        self._gpu: Any = None
        self.label = label([CPU])
        self.refusal: str | None = None  # why the GPU that was asked for is not used
        if provider != "cpu":
            try:
                self._gpu, self.label = self._open_gpu(graph, weights, PREFERENCES[provider])
            except Exception as error:  # onnxruntime's errors share no narrower base
                self.refusal = str(error)
                log.warning("inference falls back from %s to the CPU: %s", provider, error)

    def __call__(self, feed: dict[str, np.ndarray]) -> list[np.ndarray]:
        if self._gpu is None:
            return self._cpu.run(self._outputs, feed)
        try:
            return self._gpu.run(self._outputs, feed)
        except Exception as error:
            outputs = self._cpu.run(self._outputs, feed)  # raises too, if the fault is the caller's
            log.warning("the GPU failed, so inference continues on the CPU: %s", error)
            self._gpu, self.label, self.refusal = None, f"{self.label}, then {CPU}", str(error)
            return outputs

    def _open_gpu(self, graph: bytes, weights: dict[str, np.ndarray], wanted: list[str]) -> tuple[Any, str]:
        """A session that is warm and agrees with the CPU, and what its profile shows to have run."""
        with tempfile.TemporaryDirectory() as folder:
            session = open_session(graph, wanted, profile=f"{folder}/profile")
            try:
                if wanted[0] not in session.get_providers():
                    raise Unusable(f"{wanted[0]} did not start")
                session.disable_fallback()
                for rows in WARM_UP_BATCHES:
                    self._compare(session, {**made_up_inputs(self._cpu, weights, rows), **weights})
            finally:
                profile = session.end_profiling()
            used = providers_at_work(json.loads(Path(profile).read_bytes()), wanted)
        if wanted[0] not in used:
            raise Unusable(f"{wanted[0]} started, but ran none of the network")
        return session, label(used)

    def _compare(self, session: Any, feed: dict[str, np.ndarray]) -> None:
        try:
            on_the_cpu = self._cpu.run(self._outputs, feed)
        except Exception:  # the network does not take these made-up inputs, which is no fault of the GPU
            return
        for ours, expected in zip(session.run(self._outputs, feed), on_the_cpu):
            if not agree(ours, expected):
                raise Unusable("its outputs differ from the CPU's")


def agree(ours: np.ndarray, expected: np.ndarray) -> bool:
    """As far as sums of float32, taken in another order, can."""
    scale = float(np.abs(expected[np.isfinite(expected) & (expected > MASKED)], dtype=float).max(initial=1.0))
    return ours.shape == expected.shape and np.allclose(ours, expected, 1e-3, 1e-4 * scale, equal_nan=True)


def providers_at_work(profile: list[dict[str, Any]], wanted: list[str]) -> list[str]:
    """The first of `wanted` that ran an operator, and each later one that ran a heavy one."""
    steps = [event["args"] for event in profile if "provider" in event.get("args", {})]
    used: list[str] = []
    for provider in wanted:
        names = [step["op_name"] for step in steps if step["provider"] == provider]
        names = [name for name in names if not name.startswith("Memcpy")]
        if any(word in name for name in names for word in HEAVY_OPERATORS) or (names and not used):
            used.append(provider)
    return used


def made_up_inputs(session: Any, weights: dict[str, np.ndarray], rows: int) -> dict[str, np.ndarray]:
    """Positive numbers, which have logarithms; and for an input of indices, zeros."""
    random, feed = np.random.default_rng(0), {}
    for each in session.get_inputs():
        if each.name not in weights:
            shape, kind = [_size(axis, rows) for axis in each.shape], each.type[len("tensor(") : -1]
            feed[each.name] = random.uniform(0.1, 0.9, shape).astype(_NUMPY_NAMES.get(kind, kind))
    return feed


def axis_name(owner: str, axis: int, usual_size: int | None) -> str:
    """Of an axis of any size. One that is not the batch carries a size, for inputs to be made up with."""
    return f"{owner}_batch{axis or ''}" if usual_size is None else f"{owner}_axis{axis}_usually_{usual_size}"


def _size(axis: int | str | None, rows: int) -> int:
    if isinstance(axis, int):
        return axis
    usual = re.search(r"_usually_(\d+)$", axis or "")
    return int(usual[1]) if usual else rows


def open_session(
    graph: bytes, providers: list[str], profile: str | None = None, is_quiet: bool = False
) -> Any:
    import onnxruntime

    if providers[0] not in onnxruntime.get_available_providers():
        raise Unusable(f"onnxruntime {onnxruntime.__version__} was built without {providers[0]}")
    options = onnxruntime.SessionOptions()
    # Left to count cores itself, onnxruntime crashes on Jetsons that have some switched off.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4 if is_quiet else 3
    if profile:
        options.enable_profiling, options.profile_file_prefix = True, profile
    return onnxruntime.InferenceSession(graph, options, providers=providers)
