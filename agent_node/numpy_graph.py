"""Evaluates an exported ONNX graph in numpy, for boards that have no working onnxruntime."""

from __future__ import annotations

from functools import reduce
from typing import Any, Callable

import numpy as np

Array = np.ndarray


def _gemm(a: Array, b: Array, c: Any = 0, *, alpha: float = 1, beta: float = 1, **flags: int) -> Array:
    return alpha * ((a.T if flags.get("transA") else a) @ (b.T if flags.get("transB") else b)) + beta * c


def _log_softmax(x: Array, axis: int = -1) -> Array:
    shifted = x - x.max(axis, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis, keepdims=True))


def _conv(x: Array, kernel: Array, bias: Array | None = None, **layout: Any) -> Array:
    if x.ndim != 3 or layout["group"] != 1 or layout["dilations"] != [1]:
        raise NotImplementedError("only plain one-dimensional convolutions run in numpy")
    padded = np.pad(x, [(0, 0), (0, 0), tuple(layout["pads"])])
    windows = np.lib.stride_tricks.sliding_window_view(padded, kernel.shape[2], axis=2)
    result = np.einsum("bilk,oik->bol", windows[:, :, :: layout["strides"][0]], kernel)
    return result if bias is None else result + bias[:, None]


def _slice(x: Array, starts: Array, ends: Array, axes: Any = None, steps: Any = None) -> Array:
    index = [slice(None)] * x.ndim
    for n, axis in enumerate(range(len(starts)) if axes is None else axes):
        index[axis] = slice(int(starts[n]), int(ends[n]), 1 if steps is None else int(steps[n]))
    return x[tuple(index)]


def _reshape(x: Array, shape: Array, allowzero: int = 0) -> Array:
    return x.reshape([x.shape[n] if size == 0 and not allowzero else size for n, size in enumerate(shape)])


def _gather(x: Array, indices: Array, axis: int = 0) -> Array:
    return np.take(x, indices.astype(np.intp, copy=False), axis)  # ONNX's have 64 bits on any machine


def _divide(a: Array, b: Array) -> Array:
    return (a / b).astype(a.dtype)  # ONNX truncates when it divides integers


def _reduction(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda x, axes=None, keepdims=1: function(
        x, axis=None if axes is None else tuple(axes), keepdims=bool(keepdims)
    )


_CAST_TYPES = {1: np.float32, 6: np.int32, 7: np.int64, 9: np.bool_, 11: np.float64}

OPERATORS: dict[str, Callable[..., Any]] = {
    "Abs": np.abs,
    "Add": np.add,
    "Cast": lambda x, to: x.astype(_CAST_TYPES[to]),
    "Clip": lambda x, low=None, high=None: np.clip(x, low, high),
    "Concat": lambda *parts, axis: np.concatenate(parts, axis),
    "ConstantOfShape": lambda shape, value: np.full(shape, value[0]),
    "Conv": _conv,
    "Div": _divide,
    "Equal": np.equal,
    "Exp": np.exp,
    "Expand": lambda x, shape: x * np.ones(shape, x.dtype),
    "Flatten": lambda x, axis=1: x.reshape(int(np.prod(x.shape[:axis])), -1),
    "Gather": _gather,
    "Gemm": _gemm,
    "Identity": lambda x: x,
    "LeakyRelu": lambda x, alpha=0.01: np.where(x > 0, x, x * alpha),
    "Log": np.log,
    "LogSoftmax": _log_softmax,
    "MatMul": np.matmul,
    "Max": lambda *parts: reduce(np.maximum, parts),
    "Min": lambda *parts: reduce(np.minimum, parts),
    "Mul": np.multiply,
    "Neg": np.negative,
    "Pow": np.power,
    "ReduceMax": _reduction(np.max),
    "ReduceMean": _reduction(np.mean),
    "ReduceSum": _reduction(np.sum),
    "Relu": lambda x: np.maximum(x, 0),
    "Reshape": _reshape,
    "Shape": lambda x: np.array(x.shape, np.int64),
    "Sigmoid": lambda x: 0.5 + 0.5 * np.tanh(0.5 * x),
    "Slice": _slice,
    "Softmax": lambda x, axis=-1: np.exp(_log_softmax(x, axis)),
    "Softplus": lambda x: np.logaddexp(x, 0),
    "Split": lambda x, sizes, axis=0: tuple(np.split(x, np.cumsum(sizes)[:-1], axis)),
    "Sqrt": np.sqrt,
    "Squeeze": lambda x, axes=None: np.squeeze(x, None if axes is None else tuple(axes)),
    "Sub": np.subtract,
    "Tanh": np.tanh,
    "Transpose": lambda x, perm=None: np.transpose(x, perm),
    "Unsqueeze": lambda x, axes: np.expand_dims(x, tuple(axes)),
    "Where": np.where,
}


class NumpyGraph:
    def __init__(self, steps: list[Any], constants: dict[str, Any], outputs: list[str]) -> None:
        """A step is [operator, input names, output names, attributes]; a constant is [values, shape]."""
        self._steps: list[Any] = [(OPERATORS[operator], *rest) for operator, *rest in steps]
        self._constants = {name: flat.reshape(shape) for name, (flat, shape) in constants.items()}
        self._outputs = outputs

    def __call__(self, feed: dict[str, Array]) -> list[Array]:
        values: dict[str, Any] = {"": None, **self._constants, **feed}  # "" is an input left out
        for operator, inputs, outputs, attributes in self._steps:
            result = operator(*[values[name] for name in inputs], **attributes)
            values.update(zip(outputs, result if isinstance(result, tuple) else (result,)))
        return [values[name] for name in self._outputs]
