"""Turns a torch network into what a node runs, and proves that the node will get torch's outputs."""

from __future__ import annotations

import copy
import io
import warnings
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from agent_node.inference import Model
from agent_node.numpy_graph import OPERATORS
from agent_node.policy import Payload
from orchestrator.errors import RunError
from orchestrator.training.learner import Network, weights_of

# Old enough for onnxruntime 1.10, the newest that JetPack 4 can have.
OPSET, IR_VERSION = 15, 8


class _WeightsAsInputs(torch.nn.Module):
    """torch.func.functional_call does this job, but refuses to be traced."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.input_count = len(network.example)
        self.inner = copy.deepcopy(network.module)
        self.slots = []
        for name in self.inner.state_dict():
            path, _, attribute = name.rpartition(".")
            self.slots.append((self.inner.get_submodule(path), attribute))
            delattr(*self.slots[-1])

    def forward(self, *arguments: torch.Tensor) -> Any:
        for (owner, attribute), weight in zip(self.slots, arguments[self.input_count :], strict=True):
            setattr(owner, attribute, weight)
        return self.inner(*arguments[: self.input_count])


def export(network: Network) -> Payload:
    """The argument of `agent_node.inference.Model`."""
    inputs = [f"input{n}" for n in range(len(network.example))]
    model = _trace(network, inputs)
    exported = {"onnx": model.SerializeToString(), "inputs": inputs, "weights": weights_of(network.module)}
    exported |= _numpy_program(model.graph)
    _compare_with_torch(network, exported)
    return exported


def _trace(network: Network, inputs: list[str]) -> onnx.ModelProto:
    weights = network.module.state_dict()
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracer's doubts are settled by comparing with torch
        torch.onnx.export(
            _WeightsAsInputs(network),
            (*network.example, *(tensor.clone() for tensor in weights.values())),
            buffer,  # type: ignore[arg-type]
            input_names=[*inputs, *weights],
            dynamic_axes={name: {0: f"{name}_batch"} for name in inputs},
            opset_version=OPSET,
            training=torch.onnx.TrainingMode.PRESERVE,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    model.ir_version = IR_VERSION
    # The exporter drops inputs that the outputs do not need, but a node feeds them all.
    kept = {value.name for value in model.graph.input}
    for name, tensor in [*zip(inputs, network.example, strict=True), *weights.items()]:
        if name not in kept:
            kind = helper.np_dtype_to_tensor_dtype(tensor.numpy().dtype)
            model.graph.input.append(helper.make_tensor_value_info(name, kind, None))
    return model


def _numpy_program(graph: onnx.GraphProto) -> Payload:
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    steps = []
    for step in graph.node:
        attributes = {attribute.name: _attribute_value(attribute) for attribute in step.attribute}
        if step.op_type == "Constant":
            constants[step.output[0]] = attributes["value"]
        elif step.op_type in OPERATORS:
            steps.append([step.op_type, list(step.input), list(step.output), attributes])
        else:
            raise RunError(
                f"the network needs the ONNX operator {step.op_type}, which boards without onnxruntime "
                f"cannot run. Build it from: {', '.join(OPERATORS)}"
            )
    return {
        "steps": steps,
        "constants": {name: [array.ravel(), list(array.shape)] for name, array in constants.items()},
        "outputs": [output.name for output in graph.output],
    }


def _attribute_value(attribute: onnx.AttributeProto) -> Any:
    value = helper.get_attribute_value(attribute)
    return numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else value


def _compare_with_torch(network: Network, exported: Payload) -> None:
    generator = torch.Generator().manual_seed(0)
    # Another batch size and other values than were traced, so that nothing frozen slips through.
    inputs = [torch.cat([example] * 3) for example in network.example]
    inputs = [x + torch.rand(x.shape, generator=generator) if x.is_floating_point() else x for x in inputs]
    with torch.no_grad():
        result = network.module(*inputs)
    expected = result if isinstance(result, tuple | list) else [result]
    for model in Model(exported), Model(exported, use_onnxruntime=False):
        for ours, theirs in zip(model(*(x.numpy() for x in inputs)), expected, strict=True):
            if ours.shape != theirs.shape or not np.allclose(ours, theirs.numpy(), rtol=1e-3, atol=1e-4):
                raise RunError(
                    f"{type(network.module).__name__} gives other outputs in {model.provider} than in "
                    "torch. Keep randomness, and branches on input values or sizes, out of its forward()"
                )
