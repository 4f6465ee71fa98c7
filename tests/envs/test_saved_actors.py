"""`save_actor`, and what a playbook makes of its file."""

import json
import re
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from torch import nn

from orchestrator import InputError, simulate
from orchestrator.campaign.plan import plan_runs
from orchestrator.envs import EvictionEnv, PlacementParallelEnv, load_actor, save_actor
from tests.support.actors import OWN_FEATURES, experiment, make, play, saved_network

FORMAT_1 = Path(__file__).with_name("format-1.onnx")


class Attending(nn.Module):
    def __init__(self):
        super().__init__()
        self.norm, self.memory = nn.BatchNorm1d(72), nn.GRU(8, 8, batch_first=True)
        self.mix, self.score = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True), nn.Linear(8, 1)

    def forward(self, observations):
        return self.score(self.mix(self.memory(self.norm(observations).reshape(-1, 9, 8))[0]))[:, :, 0]


@pytest.fixture
def made(tmp_path):
    return experiment(tmp_path)


@pytest.fixture
def env(made):
    return make(EvictionEnv, made)


def refusal(made):
    with pytest.raises(InputError) as raised:
        plan_runs(made.inventory, made.playbook)
    return str(raised.value)


def with_header(path, **changes):
    model = onnx.load(path)
    onnx.helper.set_model_props(
        model, {"edgebed": json.dumps(json.loads(model.metadata_props[0].value) | changes)}
    )
    onnx.save(model, path)


def test_any_module_is_saved_as_plain_onnx_in_evaluation_mode_and_learns_on(tmp_path):
    made = experiment(tmp_path, {"learn": True})
    env, module = make(EvictionEnv, made), Attending()
    save_actor(env, module, tmp_path / "actor.onnx")
    assert module.training
    batch = np.stack([env.reset(seed=seed)[0] for seed in range(3)])
    session = onnxruntime.InferenceSession(tmp_path / "actor.onnx")
    (scores,) = session.run(None, {session.get_inputs()[0].name: batch})
    assert np.allclose(scores, module.eval()(torch.from_numpy(batch)).detach(), atol=1e-5)
    assert list(map(load_actor(tmp_path / "actor.onnx"), batch)) == scores.argmax(1).tolist()

    assert made.simulate().runs[0]["updates"] > 0
    with np.load(next(made.out.glob("runs/*/checkpoint.npz"))) as trained:
        assert not np.allclose(trained["actor/memory.weight_hh_l0"], module.memory.weight_hh_l0.detach())
        assert np.array_equal(trained["actor/norm.running_var"], module.norm.running_var)


def test_a_q_network_is_saved_from_its_vector_environment(env, tmp_path):
    model = DQN("MlpPolicy", env, buffer_size=10, seed=0)
    save_actor(model.get_env(), model.q_net, tmp_path / "actor.onnx")
    assert play(env, load_actor(tmp_path / "actor.onnx")) == play(
        env, lambda observation: int(model.predict(observation, deterministic=True)[0])
    )


@pytest.mark.parametrize(("kind", "actions"), [(EvictionEnv, 9), (PlacementParallelEnv, 32)])
def test_learning_in_the_run_mends_an_untrained_actor(tmp_path, kind, actions):
    entries = [
        {"name": "actor", "model": "actor.onnx", "learn": learns, "rate": 0.01} for learns in (False, True)
    ]
    workload = {"zipf": {"objects": 300, "requests": 12_000, "size": "4KiB"}}
    made = experiment(tmp_path, policies=entries, workload=workload, warmup="60%")
    saved_network(make(kind, made), made, actions)
    frozen, learning = made.simulate().runs
    assert learning["cost_per_byte"] < 0.95 * frozen["cost_per_byte"]


def test_a_file_of_format_1_decides_as_it_did(made):
    shutil.copy(FORMAT_1, made.playbook.parent / "actor.onnx")
    assert made.simulate().runs[0]["requests"] == {"local": 130, "peer": 104, "origin": 366, "failed": 0}


def test_the_result_folder_holds_the_actor_and_knows_it_from_another(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_FEATURES)
    made = experiment(tmp_path, {"features": "mine.py"})
    env = make(EvictionEnv, made, features=tmp_path / "mine.py")
    scores = saved_network(env, made)
    (run,) = made.simulate().runs
    assert run["cost_per_byte"] == play(env, lambda seen: scores(seen).argmax())[1]["cost_per_byte"]

    save_actor(env, nn.Linear(81, 9), tmp_path / "actor.onnx")
    with pytest.raises(InputError, match="policies"):
        made.simulate()
    (tmp_path / "mine.py").unlink()
    (again,) = simulate(
        made.out / "inventory.yaml", made.out / "playbook.yaml", tmp_path / "again", report=False
    ).runs
    assert (again["label"], again["cost_per_byte"]) == (run["label"], run["cost_per_byte"])


@pytest.mark.parametrize(
    ("module", "wrap", "message"),
    [
        (nn.Linear(10, 9), None, "shape (N, 72) to scores of shape (N, 9)"),
        (nn.Linear(72, 8), None, "Linear does not fit"),
        (len, None, "is not a torch module"),
        (nn.Linear(72, 9), gymnasium.wrappers.NormalizeObservation, "would not apply NormalizeObservation"),
        (
            nn.Linear(72, 9),
            lambda env: VecNormalize(DummyVecEnv([lambda: env])),
            "would not apply VecNormalize",
        ),
        (nn.Linear(72, 9), lambda _: gymnasium.make("CartPole-v1"), "found no Edgebed environment"),
    ],
)
def test_what_nodes_would_get_wrong_is_not_saved(env, tmp_path, module, wrap, message):
    with pytest.raises(InputError, match=re.escape(message)):
        save_actor(wrap(env) if wrap else env, module, tmp_path / "actor.onnx")
    assert not (tmp_path / "actor.onnx").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (Path.unlink, "cannot read"),
        (lambda path: path.write_bytes(b""), "it is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:999]), "not an ONNX model, or it is damaged"),
        (lambda path: torch.save(nn.Linear(72, 9), path), "not an ONNX model"),
        (lambda path: onnx.save(onnx.helper.make_model(onnx.load(path).graph), path), "does not say what"),
        (lambda path: onnx.save(onnx.load(path), path, save_as_external_data=True), "in another file"),
        (lambda path: with_header(path, format=2), "needs a newer Edgebed"),
        (lambda path: with_header(path, task=3), "metadata is damaged"),
        (lambda path: with_header(path, objects=5), "onnxruntime cannot run it"),
    ],
)
def test_a_spoiled_file_is_named_before_any_run(made, tmp_path, spoil, message):
    spoil(Path(shutil.copy(FORMAT_1, tmp_path / "actor.onnx")))
    assert re.search(rf"playbook.yaml:\d+: policies\[0\].model: .*{message}", refusal(made))


def test_features_must_be_those_of_the_training(tmp_path, caplog):
    path = tmp_path / "mine.py"
    path.write_text(OWN_FEATURES)
    shutil.copy(FORMAT_1, tmp_path / "actor.onnx")
    assert "trained with the standard features" in refusal(experiment(tmp_path, {"features": "mine.py"}))
    made = experiment(tmp_path)
    saved_network(make(EvictionEnv, made, features=path), made)
    assert "Add `features: mine.py`" in refusal(made)
    assert b"stored_at" not in (tmp_path / "actor.onnx").read_bytes()

    made = experiment(tmp_path, {"features": "mine.py"})
    path.write_text(OWN_FEATURES.replace('"residence"', '"other"'))
    assert "residence, not on" in refusal(made)
    path.write_text(OWN_FEATURES + "1 / 0")
    assert re.search(r'policies\[0\].features: cannot load .*"mine.py", line 24', refusal(made), re.DOTALL)
    path.write_text(OWN_FEATURES.replace("= self.node.now", "= 0"))
    plan_runs(made.inventory, made.playbook)
    assert "mine.py has changed since actor.onnx was trained" in caplog.text


class OneAtATime(nn.Linear):
    def forward(self, observation):
        return super().forward(observation.view(9, 8)).view(1, 9)


@pytest.mark.parametrize(
    ("module", "obstacle"),
    [
        (OneAtATime(8, 1), "takes one observation at a time"),
        (nn.Linear(72, 9).requires_grad_(False), "none of its weights requires a gradient"),
        (nn.Sequential(nn.Unflatten(1, (1, 72)), nn.Upsample(9), nn.Flatten()), "no gradient for Resize"),
    ],
)
def test_an_actor_that_cannot_learn_says_so_and_still_runs(env, tmp_path, module, obstacle):
    save_actor(env, module, tmp_path / "actor.onnx")
    assert obstacle in refusal(experiment(tmp_path, {"learn": True}))
    assert experiment(tmp_path).simulate().runs[0]["status"] == "complete"


def test_an_actor_needs_a_model_or_training(tmp_path):
    assert "Add `model: FILE`, or `learn: true`" in refusal(experiment(tmp_path, policies=["actor"]))


def test_a_policy_of_the_users_keeps_the_name_actor_and_the_option_model(tmp_path):
    (tmp_path / "actor.py").write_text(
        "from dataclasses import make_dataclass\n"
        "from agent_node.policies.lru import Lru\n"
        "class Mine(Lru):\n"
        "    Options = make_dataclass('Options', [('model', str, 'small')])\n"
    )
    own, lru = experiment(tmp_path, policies=[{"file": "actor.py", "model": "large"}, "lru"]).simulate().runs
    assert (own["label"], own["requests"]) == ("actor (model=large)", lru["requests"])
