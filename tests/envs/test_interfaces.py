"""The environments keep Gymnasium's and PettingZoo's contracts, and name what is wrong with their input."""

import copy
import gc
import re
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium
import numpy as np
import pettingzoo.test
import pytest
from gymnasium.utils.env_checker import check_env

from agent_node.core import PolicyError
from orchestrator import InputError, RunError
from orchestrator.envs import EvictionAECEnv, EvictionEnv, PlacementParallelEnv
from tests.support.actors import OWN_FEATURES, experiment, make, play

REWARDS = ["measured", "hindsight"]


@pytest.fixture
def made(tmp_path):
    return experiment(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reward", REWARDS)
def test_gymnasium_accepts_it(made, reward):
    env = gymnasium.make(
        "edgebed/Eviction-v0", inventory=made.inventory, playbook=made.playbook, reward=reward
    )
    check_env(env.unwrapped)
    assert env.observation_space.shape == (9 * len(env.unwrapped.feature_names),)


@pytest.mark.filterwarnings("ignore::UserWarning")  # its advice on names, and that there is no picture
@pytest.mark.parametrize("reward", REWARDS)
def test_pettingzoo_accepts_both(made, reward, capsys):
    in_turns, at_once = (partial(make, kind, made, reward) for kind in (EvictionAECEnv, PlacementParallelEnv))
    pettingzoo.test.api_test(in_turns(), num_cycles=300)
    pettingzoo.test.seed_test(in_turns, num_cycles=100)
    pettingzoo.test.parallel_api_test(at_once())
    pettingzoo.test.parallel_seed_test(at_once)
    assert capsys.readouterr().out.count("Passed") == 2


def test_an_episode_repeats_under_its_seed_and_in_a_copy(made):
    env = make(EvictionEnv, made, "hindsight")
    first, other, again = (
        play(each, lambda _: 1, seed) for each, seed in [(env, 3), (env, 4), (copy.deepcopy(env), 3)]
    )
    assert first == again != other


def test_agents_in_turn_meet_the_steps_of_the_single_agent(made):
    steps, _ = play(make(EvictionEnv, made), lambda _: 2)
    env, turns, total = make(EvictionAECEnv, made), [], 0.0
    env.reset(seed=1)
    for agent in env.agent_iter():
        _, reward, is_over, _, info = env.last()
        total += reward
        turns += [] if is_over else [(agent, info["objects"])]
        env.step(None if is_over else 2)
    assert turns == [(info["node"], info["objects"]) for info, _, _ in steps]
    assert total == pytest.approx(sum(reward for _, _, reward in steps))


@pytest.mark.parametrize("pace", ["lockstep", {"clients": 4}])
def test_an_episode_that_is_left_frees_its_simulation(tmp_path, pace):
    env = make(EvictionEnv, experiment(tmp_path, pace=pace))
    env.reset()
    core = weakref.ref(env._episode.cores[0])
    env.reset()
    gc.collect()
    assert core() is None


def test_a_sweep_is_announced_and_a_point_can_be_chosen(tmp_path):
    made = experiment(tmp_path, sweep={"cache": ["10KiB", "100KiB"], "policy.rate": [0.1, 0.2]})
    with pytest.warns(UserWarning, match="2 points, and the environment takes the first"):
        small = make(EvictionEnv, made)
    large = make(EvictionEnv, made, point=1)
    assert play(large, lambda _: 1)[1]["hit_ratio"] > play(small, lambda _: 1)[1]["hit_ratio"] + 0.1


@pytest.mark.parametrize(
    ("arguments", "playbook", "message"),
    [
        ({"reward": "hindsite"}, {}, "Did you mean 'hindsight'"),
        ({"residents": 0}, {}, "residents: give a whole number"),
        ({"horizon": -1}, {}, "horizon: give a number above 0"),
        ({"requests": "warmup"}, {}, "Add `warmup: 50%`"),
        ({"point": 1}, {}, "has the points 0 to 0"),
        ({"features": "absent.py"}, {}, "cannot read absent.py"),
        ({}, {"workload": {"zipf": {"objects": 3}}}, "no node has to evict anything"),
        ({}, {"workload": None, "field": {"duration": 5}}, "field: real clients cannot be simulated"),
        ({}, {"route": "ring"}, "route: 'ring' is not known"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, playbook, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make(EvictionEnv, experiment(tmp_path, **playbook), **arguments).reset()


def test_a_bad_step_is_refused_and_the_episode_goes_on(made):
    env = make(EvictionEnv, made)
    with pytest.raises(InputError, match="Call reset"):
        env.step(0)
    env.reset(seed=1)
    for action in (-1, 9, 1.5, None, "1", [1, 2], np.array([1, 2])):
        with pytest.raises(InputError, match="from 0 to 8"):
            env.step(action)
    with ThreadPoolExecutor() as pool, pytest.raises(RunError, match="must run in one thread"):
        pool.submit(env.step, 1).result()
    assert env.step(np.array([1]))[4] == play(make(EvictionEnv, made), lambda _: 1)[0][1][0]


@pytest.mark.parametrize("last", ["float('nan')", "1e300", "1, 2", "None", "[1]"])
def test_features_that_are_no_numbers_are_shown(made, tmp_path, last):
    path = tmp_path / "mine.py"
    path.write_text(OWN_FEATURES.replace("log1p(max(seconds, 0)) / 4", last))
    with pytest.raises(PolicyError, match=r"WithResidence.describe\(\) returned .* Return 9 finite numbers"):
        make(EvictionEnv, made, features=path).reset()
