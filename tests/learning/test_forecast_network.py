"""`forecast`'s network: its training data, its gradient, and its three implementations."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

from agent_node.inference import Model
from agent_node.policies.forecast_parts.demand_forecaster import TRUSTED_AFTER, DemandForecaster
from agent_node.policies.forecast_parts.demand_history import FEATURES, SIZE
from agent_node.policies.forecast_parts.horizons import SPANS, span_weights
from harness.simulation import make_run
from orchestrator.training.forecast_parts.demand_network import DemandNetwork
from orchestrator.training.forecast_parts.fitting import FlatNetwork
from orchestrator.training.forecast_parts.waiting_times import Batch, WaitingTimes
from orchestrator.training.learner import weights_of
from orchestrator.training.trainer import Trainer


@pytest.fixture
def network():
    torch.manual_seed(1)
    network = DemandNetwork()
    for parameter in network.correction.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return network


@pytest.fixture(scope="module")
def exported():
    return Trainer(make_run("forecast").spec()).models(0)["demand"]


def features_for(network, rows=50):
    features = (network.centre + torch.randn(rows, FEATURES)).exp()
    features[:, SIZE] = 1000 + 1
    return features


def forecaster_with(model, requests_seen):
    forecaster = DemandForecaster(SimpleNamespace(models={"demand": model} if model else {}))
    for _ in range(requests_seen):
        forecaster.count(1000)
    return forecaster


def with_constant(features):
    return np.column_stack([features, np.full(len(features), np.e)])


def report(since, clock, samples=(), events=()):
    return {
        "since": since,
        "clock": clock,
        "samples": np.array(samples, np.uint32).reshape(-1, 2),
        "features": np.zeros((len(samples), 1), np.float16),
        "events": np.array(events, np.uint32).reshape(-1, 3),
    }


def test_a_wait_ends_at_the_next_request_or_where_a_report_was_lost():
    waits = WaitingTimes(1, 1, 1)

    def labels():
        _, exposure, ended = waits.draw(1, np.random.default_rng(0))
        return exposure.reshape(2, -1).sum(1).tolist(), ended.reshape(2, -1).any(1).tolist()

    waits.add(0, report(0, 100, samples=[(7, 10)], events=[(7, 10, 0)]))  # the request that was sampled
    assert labels() == ([10, 10], [False, False])
    waits.add(0, report(100, 200, events=[(7, 50, 1)]))
    assert labels() == ([110, 60], [False, True])
    waits.add(0, report(300, 400, events=[(7, 5, 0)]))
    assert labels() == ([110, 60], [False, True])
    waits.add(0, report(400, 500, samples=[(8, 0)]))
    waits.add(0, report(500, 600, samples=[(9, 1)], events=[(8, 20, 0)]))  # 8 has made room for 9
    assert labels() == ([1, 1], [False, False])


def test_the_trainer_forgets_samples_that_never_end():
    waits = WaitingTimes(100, 1, 1)
    for n in range(500):
        waits.add(0, report(n, n + 1, samples=[(10 * n + k, 0) for k in range(10)]))
    assert len(waits._open[0]) <= 2 * 2 * 100


def test_a_steady_hazard_is_the_demand_and_the_first_span_counts_however_long_the_horizon():
    for marginal_rate in 1e-5, 1e-3, 0.5:
        weights = span_weights(marginal_rate, 50)
        assert weights.sum() == pytest.approx(1, abs=0.01)
        assert weights[0] > 0.1
    assert span_weights(1e-5, 50)[-1] > 0.2 > 100 * span_weights(1e-2, 50)[-1]


@pytest.mark.parametrize("way", ["numpy", "onnxruntime"])
def test_a_node_forecasts_as_torch_does(network, exported, way):
    model = Model(exported if way == "numpy" else {**exported, "prefers_numpy": False})
    assert model.provider.startswith(way)
    model.set_weights(weights_of(network))
    forecaster, features = forecaster_with(model, TRUSTED_AFTER + 1), features_for(network)
    for marginal_rate, held in (1e-5, 50), (1e-2, 50), (1e-2, 10):
        forecaster._marginal_rate = marginal_rate
        forecaster.follow(marginal_rate, held)
        weights = torch.tensor(span_weights(marginal_rate, held), dtype=torch.float32).repeat(1, 2)
        expected = network(features, weights).detach()
        rows = with_constant(features)
        assert np.allclose(forecaster.of_many(rows), expected, rtol=2e-3, atol=0)
        assert np.allclose([forecaster.of_one(row, 1000) for row in rows], expected, rtol=2e-3, atol=0)


def test_for_a_rare_size_the_forecast_lies_between_the_prior_and_the_network(network, exported):
    def model():
        return Model({**exported, "weights": weights_of(network)})

    rows = with_constant(features_for(network))
    prior, learned = (
        forecaster_with(None, 0).of_many(rows),
        forecaster_with(model(), 2 * TRUSTED_AFTER).of_many(rows),
    )
    halfway = forecaster_with(model(), TRUSTED_AFTER // 2)
    assert np.allclose(halfway.of_many(rows), np.sqrt(prior * learned), atol=0)
    assert np.allclose([halfway.of_one(row, 1000) for row in rows], np.sqrt(prior * learned), atol=0)


def test_the_gradient_is_the_one_that_torch_derives(network):
    flat, features = FlatNetwork(network), features_for(network)
    exposure, ended = 100 * torch.rand(50, 2 * SPANS), (torch.rand(50, 2 * SPANS) < 0.2).float()
    hazards = network.hazards(features)
    loss = (hazards * exposure - hazards.log() * ended).sum() / 50
    expected = torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(network.parameters()))])
    batch = Batch(features.log().numpy(), exposure.numpy(), ended.numpy())
    assert flat.loss(batch) == pytest.approx(loss.item(), rel=1e-4)
    assert np.allclose(flat.gradient(batch), expected, rtol=1e-3, atol=1e-5)
