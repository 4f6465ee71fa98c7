"""Eviction as an environment: for one agent that decides at every node, or for an agent at each node."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import EzPickle
from pettingzoo import AECEnv

from agent_node.policies.actor_parts.charges import stake
from agent_node.policies.actor_parts.setting import EVICTION, Question, Setting
from orchestrator.envs.episode import Episode, under_way
from orchestrator.envs.experiment import Experiment, Where, amount_of, count_of
from orchestrator.errors import InputError


class EvictionEnv(gymnasium.Env[np.ndarray, Any], EzPickle):
    """A step is one eviction at any node. Action 0 drops the newcomer, and the others a sampled resident."""

    def __init__(
        self,
        inventory: Where,
        playbook: Where,
        reward: str = "measured",
        *,
        residents: int = 8,
        features: Where | None = None,
        horizon: float | None = None,
        requests: str = "all",
        point: int | None = None,
        render_mode: None = None,
    ) -> None:
        shared: dict[str, Any] = {
            "reward": reward,
            "features": features,
            "requests": requests,
            "point": point,
        }
        EzPickle.__init__(self, inventory, playbook, residents=residents, horizon=horizon, **shared)
        setting = Setting(EVICTION, 1 + count_of("residents", residents))
        self._horizon = amount_of("horizon", horizon)
        self._experiment = Experiment(inventory, playbook, setting, **shared)
        self.feature_names = self._experiment.feature_names
        self.observation_space = self._experiment.observation_space()
        self.action_space = spaces.Discrete(setting.objects)
        self._episode: Episode | None = None
        self._question: Question

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._episode = episode = Episode(self._experiment, seed, self.np_random)
        question = episode.resume()
        if question is None:
            raise InputError(
                f"{self._experiment.playbook}: no node has to evict anything under this workload. "
                "Give the nodes a smaller `cache`, or the workload more requests"
            )
        self._question = question
        return question.observation, {"seed": episode.seed, **self._describe(episode)}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        rewards, info = self._advance(action)
        return self._question.observation, sum(rewards.values(), 0.0), "node" not in info, False, info

    def close(self) -> None:
        self._episode = None

    def _advance(self, action: Any) -> tuple[dict[int, float], dict[str, Any]]:
        """The rewards by node, and the next question's info or else the episode's metrics."""
        episode = under_way(self._episode)
        asked, place = self._question, self._place_of(action)
        if episode.hindsight:
            key = asked.keys[place]
            holders = episode.holders(key, but=asked.node)
            charge = episode.hindsight.of_dropping(asked.node, key, holders, self._horizon)
            rewards = {asked.node: -charge * stake(asked.sizes, episode.ledger.unit)}
        question = episode.resume(place)
        if not episode.hindsight:
            rewards = episode.ledger.take()
        self._question = question or asked._replace(observation=asked.observation.copy())
        return rewards, self._describe(episode) if question else episode.metrics()

    def _place_of(self, action: Any) -> int:
        actions = range(len(self._question.keys))
        try:
            return actions.index(action.item() if hasattr(action, "item") else action)
        except (ValueError, RuntimeError):  # torch's `item` raises the second
            raise InputError(
                f"{action!r} is not a valid action. Give a whole number from 0 to {actions[-1]}"
            ) from None

    def _describe(self, episode: Episode) -> dict[str, Any]:
        question = self._question
        return {"node": self._experiment.nodes[question.node], "objects": tuple(question.keys)}


class EvictionAECEnv(AECEnv[str, np.ndarray, int], EzPickle):
    """`EvictionEnv`, with its arguments, and an agent for each node. The node that must evict is next."""

    metadata: ClassVar[dict[str, Any]] = {
        "name": "edgebed_eviction_v0",
        "render_modes": [],
        "is_parallelizable": False,
    }
    render_mode = None

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        EzPickle.__init__(self, *arguments, **keywords)
        self._single = single = EvictionEnv(*arguments, **keywords)
        self._experiment, self.feature_names = single._experiment, single.feature_names
        self.possible_agents = list(self._experiment.nodes)
        self.observation_spaces = {
            agent: self._experiment.observation_space() for agent in self.possible_agents
        }
        actions = self._experiment.setting.objects
        self.action_spaces = {agent: spaces.Discrete(actions) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        observation, info = self._single.reset(seed=seed)
        self.agents = agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = dict.fromkeys(agents, 0.0), dict.fromkeys(agents, 0.0)
        self.terminations, self.truncations = dict.fromkeys(agents, False), dict.fromkeys(agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in agents}
        self._observations = dict.fromkeys(agents, np.zeros_like(observation))
        self._turn_to(info)

    def observe(self, agent: str) -> np.ndarray:
        """That of the agent's latest turn; zeros before its first."""
        return self._observations[agent]

    def step(self, action: int | None) -> None:
        if not getattr(self, "agents", None):
            raise InputError("no episode is under way. Call reset()")
        if self.terminations[self.agent_selection]:
            self._was_dead_step(action)
            return
        rewards, info = self._single._advance(action)
        self._cumulative_rewards[self.agent_selection] = 0.0
        self.rewards = dict.fromkeys(self.agents, 0.0)
        for node, reward in rewards.items():
            self.rewards[self.agents[node]] = reward
            self._cumulative_rewards[self.agents[node]] += reward
        if "node" in info:
            self._turn_to(info)
        else:
            self.terminations = dict.fromkeys(self.agents, True)
            self.infos = {agent: dict(info) for agent in self.agents}

    def close(self) -> None:
        self._single.close()

    def _turn_to(self, info: dict[str, Any]) -> None:
        self.agent_selection = agent = info["node"]
        self._observations[agent], self.infos[agent] = self._single._question.observation, info
