import sys

import numpy as np
import onnx
import pytest
import torch
from torch import nn

from agent_node import wire
from agent_node.inference import Model, RefusedWeights
from agent_node.registry import builtin_names, load_policy
from harness.simulation import make_run, simulate
from orchestrator.errors import InputError, RunError
from orchestrator.training.checkpoint import Checkpoint
from orchestrator.training.export import export
from orchestrator.training.learner import Network, weights_of
from orchestrator.training.trainer import Trainer

LEARNERS = [name for name in builtin_names() if load_policy(name).learns]
ROWS = np.random.default_rng(0).random((7, 4), np.float32)


def small_network():
    return Network(nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 2)), (torch.zeros(1, 4),))


def torch_outputs(network, *inputs):
    with torch.no_grad():
        result = network.module(*map(torch.from_numpy, inputs))
    return [output.numpy() for output in (result if isinstance(result, tuple) else [result])]


@pytest.mark.parametrize("policy", LEARNERS)
def test_a_node_gets_torchs_outputs_from_each_learners_networks(policy):
    trainer, random = Trainer(make_run(policy).spec()), np.random.default_rng(1)
    networks, exported = trainer.learner.networks(1), wire.decode(wire.encode(trainer.models(1)))
    assert networks.keys() == exported.keys()
    for name, network in networks.items():
        inputs = [random.random((5, *x.shape[1:])).astype(x.numpy().dtype) for x in network.example]
        graph = {**exported[name], "prefers_numpy": False}
        for model in Model(graph), Model(graph, use_onnxruntime=False):
            for ours, theirs in zip(model(*inputs), torch_outputs(network, *inputs), strict=True):
                assert np.allclose(ours, theirs, atol=1e-4), model.provider


def test_graphs_are_old_enough_for_old_boards():
    graph = onnx.load_from_string(export(small_network())["onnx"])
    assert (graph.ir_version, graph.opset_import[0].version) == (8, 15)
    assert not graph.graph.initializer


def test_an_update_is_only_new_arrays():
    model, other = Model(export(small_network())), small_network()
    model.set_weights(weights_of(other.module))
    assert model.provider == "onnxruntime CPUExecutionProvider"
    assert np.allclose(model(ROWS)[0], torch_outputs(other, ROWS)[0], atol=1e-5)


@pytest.mark.parametrize(
    "bias", [np.zeros(3, np.float32), np.zeros(2), np.full(2, np.nan, np.float32), "text"]
)
def test_refused_weights_leave_the_old_ones_serving(bias):
    model = Model(export(small_network()))
    before = model(ROWS)[0]
    with pytest.raises(RefusedWeights):
        model.set_weights({"0.bias": np.ones(8, np.float32), "2.bias": bias})
    assert (model(ROWS)[0] == before).all()


@pytest.mark.parametrize("trouble", ["absent", "refuses the graph"])
def test_numpy_takes_over_from_onnxruntime(monkeypatch, trouble):
    network = small_network()
    exported = export(network)
    if trouble == "absent":
        monkeypatch.setitem(sys.modules, "onnxruntime", None)
    else:
        exported["onnx"] = b"too new"
    model = Model(exported)
    assert model.provider == "numpy"
    assert np.allclose(model(ROWS)[0], torch_outputs(network, ROWS)[0], atol=1e-5)


def test_a_frozen_batch_axis_is_caught_at_export():
    class Frozen(nn.Linear):
        def forward(self, rows):
            return super().forward(rows) * int(rows.shape[0])

    with pytest.raises(RunError, match="different outputs"):
        export(Network(Frozen(4, 2), (torch.zeros(1, 4),)))


@pytest.mark.parametrize("policy", LEARNERS)
def test_a_saved_learner_comes_back_frozen_as_it_was(tmp_path, policy):
    workload = {"zipf": {"objects": 200, "requests": 1500, "size": ["1KiB", "5KiB"]}}
    trained = simulate(make_run(policy, workload=workload)).checkpoint
    trained.write(tmp_path / "checkpoint.npz")
    entry = {"name": policy, "checkpoint": tmp_path / "checkpoint.npz", "frozen": True}
    frozen = simulate(make_run(entry, seed=2, workload={"zipf": {**workload["zipf"], "requests": 400}}))
    assert all(node.metrics.updates == 0 for node in frozen.nodes.values())
    assert trained.arrays
    for name, array in trained.arrays.items():
        assert (frozen.checkpoint.arrays[name] == array).all(), name


def test_a_checkpoint_with_pickled_objects_is_refused(tmp_path):
    np.savez(tmp_path / "bad.npz", **{"edgebed.json": np.array([{"format": 1}], dtype=object)})
    with pytest.raises(InputError, match=r"bad\.npz: this file is not a checkpoint"):
        Checkpoint.read(tmp_path / "bad.npz")


def test_a_checkpoint_of_other_shapes_is_refused():
    checkpoint = Trainer(make_run("maac", nodes=2).spec()).checkpoint()
    with pytest.raises(InputError, match="as many nodes"):
        Trainer(make_run("maac", nodes=3).spec(), checkpoint)
