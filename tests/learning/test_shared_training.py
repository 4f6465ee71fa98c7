"""What all learners share: the optimiser, and graphs that are exported once."""

import copy

import numpy as np
import pytest
import torch

from harness.simulation import make_run
from orchestrator.training.parts.adam import Adam
from orchestrator.training.parts.networks import mlp
from orchestrator.training.trainer import Trainer


@pytest.mark.parametrize(("reference", "decay"), [(torch.optim.Adam, 0.0), (torch.optim.AdamW, 0.1)])
def test_adam_takes_the_steps_of_torchs_even_as_rates_change_and_gradients_are_missing(reference, decay):
    def trained(network, build):
        groups = [{"params": network[0].parameters(), "lr": 0.1}, {"params": network[2].parameters()}]
        optimiser = build(groups, lr=0.01, weight_decay=decay)
        for step in range(6):
            optimiser.param_groups[0]["lr"] *= 0.9
            optimiser.zero_grad()
            (network if step % 2 else network[0])(rows).square().mean().backward()
            optimiser.step()
        return torch.nn.utils.parameters_to_vector(network.parameters())

    start, rows = mlp(3, [4], 2), torch.rand(5, 3)
    theirs = trained(copy.deepcopy(start), lambda *groups, **rates: reference(*groups, **rates, fused=True))
    assert torch.equal(trained(copy.deepcopy(start), Adam), theirs)
    assert not torch.equal(torch.nn.utils.parameters_to_vector(start.parameters()), theirs)


def test_runs_share_the_graph_of_a_network_of_the_same_build_but_not_its_weights():
    def agent(seed, hidden):
        return Trainer(make_run({"name": "dqn", "hidden": hidden}, seed=seed).spec()).models(0)["agent"]

    agent(0, 5)  # this one may find the store of graphs full
    first, second, wider = agent(1, 5), agent(2, 5), agent(1, 6)
    assert first["onnx"] is second["onnx"] != wider["onnx"]
    assert not np.array_equal(first["weights"]["0.weight"], second["weights"]["0.weight"])
