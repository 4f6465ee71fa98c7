"""What really runs a network, found out with the real CPU build of onnxruntime."""

import numpy as np
import onnxruntime
import pytest

from agent_node import inference_trial, providers
from agent_node.inference import Model
from agent_node.onnx_sessions import providers_at_work
from agent_node.providers import CPU, CUDA, TENSORRT
from agent_node.registry import builtin_names, load_policy
from harness.simulation import make_run
from orchestrator.training.trainer import Trainer
from tests.support.pretended_gpu import pretend

ROW = np.ones((1, inference_trial.WIDTHS[0]), np.float32)


@pytest.fixture
def gpu(monkeypatch):
    for name in "InferenceSession", "get_available_providers":
        monkeypatch.setattr(onnxruntime, name, getattr(onnxruntime, name))  # to be put back
    pretend(vars(onnxruntime))


def test_a_provider_that_starts_but_takes_no_operator_does_not_count(monkeypatch):
    """The CPU build has such a provider, which a session lists first just as it would a GPU."""
    monkeypatch.setitem(providers.PREFERENCES, "cuda", ["AzureExecutionProvider", CPU])
    model = inference_trial.load("cuda")
    assert model.provider == f"onnxruntime {CPU}"
    assert model.refusal == "AzureExecutionProvider started, but ran none of the network"


@pytest.mark.parametrize(
    ("steps", "used"),
    [
        ({"Gemm": CUDA, "Shape": CPU, "Concat": CPU, "MemcpyFromHost": CUDA}, [CUDA]),
        ({"Relu": CUDA, "FusedGemm": CPU}, [CUDA, CPU]),
        ({"MemcpyToHost": TENSORRT, "Gather": CPU}, [CPU]),
        ({"TRTKernel_graph_g_0": TENSORRT, "Conv": CUDA}, [TENSORRT, CUDA]),
    ],
)
def test_a_later_provider_counts_if_it_does_heavy_work(steps, used):
    profile = [{"args": {"op_name": name, "provider": provider}} for name, provider in steps.items()]
    assert providers_at_work([{"args": {}}, *profile], [TENSORRT, CUDA, CPU]) == used


def test_a_policys_bad_input_is_not_held_against_the_gpu(gpu):
    model = inference_trial.load("cuda")
    with pytest.raises(Exception, match="INVALID_ARGUMENT"):
        model(ROW[:, 1:])
    assert model(ROW)[0].shape == (1, 16) and model.provider == f"onnxruntime {CUDA}"


@pytest.mark.parametrize("policy", [name for name in builtin_names() if load_policy(name).learns])
def test_each_learners_networks_pass_the_warm_up(gpu, policy):
    for exported in Trainer(make_run(policy).spec()).models(0).values():
        assert Model(exported, provider="cuda").refusal is None
