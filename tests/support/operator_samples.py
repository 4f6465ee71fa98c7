"""Each operator of the numpy evaluator on ONNX's own types. As a program, it writes all their results."""

import struct
import sys

import numpy as np

from agent_node import wire
from agent_node.numpy_graph import OPERATORS

X = np.arange(1, 19, dtype=np.float32).reshape(2, 3, 3) / 8


def int64(*values):
    return np.array(values, np.int64)


# Inputs and attributes of those that need more than X.
SAMPLES = {
    **dict.fromkeys(["Add", "Equal", "MatMul", "Max", "Min", "Mul", "Pow", "Sub"], ([X, X], {})),
    "Cast": ([X * 2**40], {"to": 7}),
    "Clip": ([X, X[0, 1, 1]], {}),
    "Concat": ([X, X], {"axis": 1}),
    "ConstantOfShape": ([int64(2, 3)], {"value": int64(2**40)}),
    "Conv": ([X, X], {"group": 1, "dilations": [1], "pads": [1, 1], "strides": [1]}),
    "Div": ([int64(2**40, 7), int64(2, 2)], {}),
    "Expand": ([X, int64(2, 1, 1, 1)], {}),
    "Gather": ([X, int64(2, -1, 0)], {"axis": 1}),
    "Gemm": ([X[0], X[1]], {"transB": 1}),
    "ReduceSum": ([X, int64(0, 2)], {}),
    "Reshape": ([X, int64(0, -1)], {}),
    "Slice": ([X, int64(1, -1), int64(2**63 - 1, -(2**63)), int64(1, 2), int64(1, -1)], {}),
    "Split": ([X, int64(1, 2)], {"axis": 2}),
    "Squeeze": ([X[:1], int64(0)], {}),
    "Unsqueeze": ([X, int64(0, -1)], {}),
    "Where": ([X > 1, X, -X], {}),
}


def evaluate(name):
    inputs, attributes = SAMPLES.get(name, ([X], {}))
    result = OPERATORS[name](*inputs, **attributes)
    return list(result) if isinstance(result, tuple) else result


if __name__ == "__main__":
    results = {name: evaluate(name) for name in OPERATORS}
    sys.stdout.buffer.write(wire.encode({"bits": 8 * struct.calcsize("P"), **results}))
