"""What a node makes of the networks that researchers write, judged by torch and by onnxruntime."""

import copy
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from onnx import helper, numpy_helper
from torch import nn
from torch.utils._pytree import tree_leaves, tree_map

from agent_node import wire
from agent_node.inference import CannotInfer, Model, RefusedWeights
from agent_node.numpy_operators import OPERATORS
from harness.simulation import make_run
from orchestrator.errors import UnfitNetwork
from orchestrator.training.export import export, package
from orchestrator.training.learner import Network, weights_of
from orchestrator.training.node_limits import Runtime, node_limits
from orchestrator.training.trainer import Trainer
from tests.support.networks import NETWORKS, Composed, after_a_layer, network
from tests.support.operator_samples import evaluate, sample
from tests.support.testbeds import prepared

ON_AN_OLD_NODE = """
import sys
from agent_node import wire
from agent_node.inference import Model
outputs = {}
for name, (exported, weights, inputs) in wire.decode(sys.stdin.buffer.read()).items():
    model = Model(exported, use_onnxruntime=False)
    model.set_weights(weights)
    outputs[name] = model(*inputs)
sys.stdout.buffer.write(wire.encode(outputs))
"""


def sent(payload):
    return wire.decode(wire.encode(payload))


def tensors_in(nested):
    return [leaf for leaf in tree_leaves(nested) if leaf is not None]


def noise_like(example):
    return tree_map(lambda x: torch.randn_like(x) if x.is_floating_point() else x, example)


@cache
def trained(name):
    """A network's export, the weights after some training, inputs, and what torch then makes of them."""
    torch.manual_seed(1)
    module, example = NETWORKS[name]()
    exported = sent(export(Network(module, example)))
    assert all(part.training for part in module.modules())
    optimizer = torch.optim.Adam(module.parameters(), 0.05)
    is_one_row = name in ("batch norm and dropout", "torchscript")  # of which there are no statistics
    for _ in range(2):
        batch = noise_like([torch.cat([example[0]] * 4)] if is_one_row else example)
        sum(x.sin().sum() for x in tensors_in(module(*batch)) if x.requires_grad).backward()
        optimizer.step()
    if name == "buffers":
        module.scale += 1
    inputs = noise_like(example)
    expected = [x.detach().numpy() for x in tensors_in(module.eval()(*inputs))]
    return exported, sent(weights_of(module)), [x.numpy() for x in tensors_in(inputs)], expected


def are_close(ours, theirs):
    pairs = zip(map(np.asarray, ours), theirs, strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-4, atol=1e-4) for a, b in pairs)


@pytest.mark.parametrize("name", NETWORKS)
def test_after_an_update_a_node_has_torchs_outputs_in_evaluation_mode(name):
    exported, weights, inputs, expected = trained(name)
    for model in Model(exported), Model(exported, use_onnxruntime=False):
        assert model.refusal is None
        assert not are_close(model(*inputs), expected)
        model.set_weights(weights)
        assert are_close(model(*inputs), expected), model.provider


def test_python_3_8_and_its_numpy_run_them_all():
    cases = wire.encode({name: trained(name)[:3] for name in NETWORKS})
    command = [prepared("python38") / "bin/python", "-Bc", ON_AN_OLD_NODE]
    done = subprocess.run(command, input=cases, capture_output=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr.decode()
    outputs = wire.decode(done.stdout)
    assert [name for name in NETWORKS if not are_close(outputs[name], trained(name)[3])] == []


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("deep lstm with state", [(3, 9, 4), (4, 3, 6), (4, 3, 6)]),
        ("lstm, time first", [(2, 7, 4), (1, 7, 6), (1, 7, 6)]),
        ("transformer layer", [(4, 11, 8)]),
        ("graph convolution", [(2, 3, 4), (2, 3, 3)]),
    ],
)
def test_batches_and_sequences_have_any_size(name, shapes):
    torch.manual_seed(1)
    module, exported = NETWORKS[name]().module.eval(), trained(name)[0]
    first, *rest = inputs = [torch.randn(shape) for shape in shapes]
    expected = tensors_in(module(first, tuple(rest)) if "lstm" in name else module(*inputs))
    for model in Model(exported), Model(exported, use_onnxruntime=False):
        assert are_close(model(*(x.numpy() for x in inputs)), [x.detach().numpy() for x in expected])


@pytest.mark.parametrize("use_onnxruntime", [True, False])
def test_a_length_that_a_loop_froze_is_refused_and_not_cut_short(use_onnxruntime):
    with pytest.raises(Exception, match="input0"):
        Model(trained("gru cell")[0], use_onnxruntime)(np.zeros((1, 4, 4), np.float32))


def test_only_a_masks_own_infinities_are_let_through():
    exported, weights, *_ = trained("buffers")
    with pytest.raises(RefusedWeights, match="not finite"):
        Model(exported).set_weights({"mask": weights["mask"][::-1]})


def one_step(operator, inputs, attributes, outputs=1, opset=20):
    names = [f"x{n}" for n in range(len(inputs))]
    attributes = {
        k: numpy_helper.from_array(v) if isinstance(v, np.ndarray) else v for k, v in attributes.items()
    }
    step = helper.make_node(operator, names, [f"y{n}" for n in range(outputs)], **attributes)
    declared = [
        helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
        for name, x in zip(names, inputs, strict=True)
    ]
    graph = helper.make_graph([step], "one", declared, map(helper.make_empty_tensor_value_info, step.output))
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=9)
    return model, dict(zip(names, map(np.asarray, inputs), strict=True))


@pytest.mark.parametrize("operator", OPERATORS)
def test_each_numpy_operator_is_onnxruntimes(operator):
    ours = evaluate(operator)
    ours = ours if isinstance(ours, list) else [np.asarray(ours)]
    model, feed = one_step(operator, *sample(operator), len(ours))
    theirs = onnxruntime.InferenceSession(model.SerializeToString()).run(None, feed)
    for a, b in zip(ours, theirs, strict=True):
        assert (a.dtype, a.shape) == (b.dtype, b.shape)
        assert np.allclose(a, b, rtol=1e-5, atol=1e-5) if a.dtype.kind == "f" else (a == b).all()


def test_an_operator_that_meant_something_else_in_an_old_opset_limits_only_numpy():
    model, feed = one_step("Softmax", *sample("Softmax"), opset=11)
    packaged = package(model, ["x0"], {})
    assert np.allclose(Model(packaged)(feed["x0"])[0].sum((1, 2)), 1)
    with pytest.raises(CannotInfer, match="this use of the operator Softmax"):
        Model(packaged, use_onnxruntime=False)


def test_a_modules_own_graph_is_sent_in_place_of_its_trace():
    module = nn.Module()
    module.x1 = nn.Parameter(torch.full((2,), 3.0))
    module.onnx_graph, _ = one_step("Mul", [np.ones((1, 2), np.float32), np.ones(2, np.float32)], {})
    exported = sent(export(network(module, [1, 2])))
    for model in Model(exported), Model(exported, use_onnxruntime=False):
        assert model(np.array([[1, 2]], np.float32))[0].tolist() == [[3, 6]]


def test_a_newer_opset_limits_only_a_node_whose_onnxruntime_and_numpy_both_fall_short():
    sampling = Composed(lambda x, grid: nn.functional.grid_sample(x, grid, align_corners=True))
    models = {
        "grid": export(network(sampling, [1, 1, 3, 3], [1, 2, 2, 2])),
        "sums": trained("message passing")[0],
    }
    assert [model["opset"] for model in models.values()] == [16, 16]
    runtimes = {"nano": Runtime("1.10.0"), "orin": Runtime("1.11.0"), "unknown": Runtime()}
    (line,) = node_limits(dict.fromkeys(runtimes, models), runtimes).splitlines()
    assert line.startswith("nano cannot run the network 'grid': it has onnxruntime 1.10.0, which is too old")
    assert "GridSample" in line


class Remembering(nn.GRUCell):
    hidden = None

    def forward(self, rows):
        self.hidden = super().forward(rows, self.hidden)
        return self.hidden


@pytest.mark.parametrize(
    ("unfit", "reason"),
    [
        (after_a_layer(lambda x: torch.fft.rfft(x).abs()), "cannot export aten::fft_rfft"),
        (after_a_layer(lambda x: x + torch.randn_like(x)), "different outputs at each call"),
        (after_a_layer(lambda x: torch.distributions.Categorical(logits=x)), "returns a Categorical"),
        (
            network(Composed(lambda x: nn.functional.pad(x * x.max().item(), (0, 1), value=-1e9)), [1, 4]),
            "item",
        ),
        (
            network(Composed(lambda own, x: x * own.weight[0].item(), nn.PReLU()), [1, 4]),
            "after an update",
        ),
        (network(Remembering(4, 4), [1, 4]), "Pass state in and out"),
        (network(nn.Linear(4, 2), [1, 5]), "cannot be multiplied"),
        (Network(nn.Linear(4, 2), torch.zeros(1, 4)), "a tuple of tensors"),
    ],
)
def test_what_no_node_could_run_is_refused_with_the_reason_and_no_noise(unfit, reason, capfd):
    with pytest.raises(UnfitNetwork, match=reason):
        export(unfit)
    assert capfd.readouterr() == ("", "")


def test_exporting_draws_nothing_from_the_learners_generator():
    drawing = after_a_layer(lambda x: (torch.rand(1), x)[1])
    before = torch.get_rng_state()
    export(drawing)
    assert torch.equal(before, torch.get_rng_state())


class Scaled(nn.Linear):
    def forward(self, rows):
        return self.finish(super().forward(rows) * self.factor)


@pytest.mark.parametrize(
    "unprinted", [{"factor": 3}, {"factor": torch.tensor(3.0)}, {"finish": lambda x: x.sin()}, {}]
)
def test_nodes_share_a_graph_only_if_their_networks_differ_in_nothing_but_weights(unprinted, monkeypatch):
    first = Scaled(4, 2)
    first.factor, first.finish = torch.tensor(2.0), torch.tanh
    second = copy.deepcopy(first)
    second.reset_parameters()
    vars(second).update(unprinted)
    trainer, rows = Trainer(make_run("dqn").spec()), torch.rand(3, 4)
    monkeypatch.setattr(trainer.learner, "networks", lambda n: {"own": network([first, second][n], [1, 4])})
    exported = [trainer.models(node)["own"] for node in (0, 1)]
    assert (exported[0]["onnx"] is exported[1]["onnx"]) == (not unprinted)
    assert are_close(Model(exported[1])(rows.numpy()), [second(rows).detach().numpy()])
