"""Placement once a period as a PettingZoo parallel environment, with an agent for each node."""

from typing import Any, ClassVar, cast

import numpy as np
from gymnasium import spaces
from gymnasium.utils import EzPickle, seeding
from pettingzoo import ParallelEnv

from agent_node.policies.actor import Actor
from agent_node.policies.actor_parts.placement import Placement
from agent_node.policies.actor_parts.setting import PLACEMENT, Question, Setting
from orchestrator.envs.episode import Episode, under_way
from orchestrator.envs.experiment import Experiment, Where, amount_of, count_of
from orchestrator.envs.hindsight import Hindsight
from orchestrator.errors import InputError

ByAgent = dict[str, Any]


class PlacementParallelEnv(ParallelEnv[str, np.ndarray, np.ndarray], EzPickle):
    """A step is one period. An action scores a node's candidates, and the node holds the best that fit."""

    metadata: ClassVar[dict[str, Any]] = {"name": "edgebed_placement_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        inventory: Where,
        playbook: Where,
        reward: str = "measured",
        *,
        candidates: int = 32,
        period: float | None = None,
        period_requests: int = 50,
        features: Where | None = None,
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
        periods: dict[str, Any] = {"period": period, "period_requests": period_requests}
        EzPickle.__init__(self, inventory, playbook, candidates=candidates, **periods, **shared)
        if count_of("candidates", candidates) < 2:
            raise InputError("candidates: give 2 or more, so that a cached object can be replaced")
        setting = Setting(
            PLACEMENT,
            int(candidates),
            amount_of("period", period),
            count_of("period_requests", period_requests),
        )
        self._experiment = experiment = Experiment(inventory, playbook, setting, **shared)
        self.feature_names = experiment.feature_names
        self.possible_agents = list(experiment.nodes)
        self.agents: list[str] = []
        self.observation_spaces = {agent: experiment.observation_space() for agent in experiment.nodes}
        self.action_spaces = {agent: spaces.Box(-1, 1, (setting.objects,)) for agent in experiment.nodes}
        self._random = seeding.np_random()[0]
        self._episode: Episode | None = None
        self._asked: dict[int, Question] = {}
        self._early: Question | None = None  # of the next period
        self._row = self._period_rows = 0

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: ByAgent | None = None) -> tuple[ByAgent, ByAgent]:
        if seed is not None:
            self._random = seeding.np_random(seed)[0]
        self._episode = episode = Episode(self._experiment, seed, self._random)
        self._early, self._row = None, 0
        self._gather(episode)
        if episode.is_over:
            raise InputError(
                f"{self._experiment.playbook}: the workload ends within the first period. Shorten the period"
            )
        self.agents = list(self.possible_agents)
        return self._observations(), {agent: {"seed": episode.seed, **info} for agent, info in self._infos()}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        episode, agents = under_way(self._episode), self.agents
        scores = {node: self._scores_of(agents[node], actions) for node in self._asked}
        chosen = {}
        for node, question in self._asked.items():
            task = cast(Placement, cast(Actor, episode.cores[node].policy).task)
            chosen[node] = {question.keys[place] for place in task.place(question, scores[node])}
        if episode.hindsight:
            by_node = {node: self._foreseen(episode, episode.hindsight, node, chosen) for node in chosen}
        self._gather(episode, None)
        if not episode.hindsight:
            by_node = episode.ledger.take()
        rewards = {agent: by_node.get(node, 0.0) for node, agent in enumerate(agents)}
        infos = dict(self._infos())
        if episode.is_over:
            metrics, self.agents = episode.metrics(), []
            infos = {agent: dict(metrics) for agent in agents}
        ends = dict.fromkeys(agents, episode.is_over)
        return self._observations(), rewards, ends, dict.fromkeys(agents, False), infos

    def close(self) -> None:
        self._episode, self.agents = None, []

    def _gather(self, episode: Episode, *answer: None) -> None:
        """Runs until every node has asked, or until one asks again because another is down or cut off."""
        self._asked = {self._early.node: self._early} if self._early else {}
        self._early = None
        while len(self._asked) < len(self.possible_agents) and (question := episode.resume(*answer)):
            if question.node in self._asked:
                self._early = question
                break
            self._asked[question.node], answer = question, (None,)
        self._period_rows, self._row = episode.row - self._row, episode.row

    def _observations(self) -> ByAgent:
        """A node that cannot place sees zeros, and its action is ignored."""
        shape = self._experiment.setting.objects * len(self.feature_names)
        return {
            agent: self._asked[node].observation if node in self._asked else np.zeros(shape, np.float32)
            for node, agent in enumerate(self.possible_agents)
        }

    def _infos(self) -> list[tuple[str, dict[str, Any]]]:
        return [
            (agent, {"objects": tuple(self._asked[node].keys if node in self._asked else ())})
            for node, agent in enumerate(self.possible_agents)
        ]

    def _scores_of(self, agent: str, actions: ByAgent) -> np.ndarray:
        count = self._experiment.setting.objects
        try:
            scores = np.asarray(actions[agent], float).reshape(count)
        except (KeyError, TypeError, ValueError):
            scores = np.full(count, np.nan)
        if np.isnan(scores).any():
            raise InputError(f"the action of {agent} must be {count} numbers: a score for each candidate")
        return scores

    def _foreseen(
        self, episode: Episode, hindsight: Hindsight, node: int, chosen: dict[int, set[str]]
    ) -> float:
        """Its prefetches, and what the candidates left out cost all nodes in a period as long as the last."""
        core, question, cost = episode.cores[node], self._asked[node], 0.0
        for key, size in zip(question.keys, question.sizes, strict=True):
            if key not in chosen[node]:
                holders = [other for other, keys in chosen.items() if key in keys]
                holders += [
                    other
                    for other in episode.holders(key, but=node)
                    if other not in chosen or key not in self._asked[other].keys
                ]
                cost += size * hindsight.of_leaving_out(node, key, holders, self._period_rows)
            elif key not in core.contents:
                cost += size * core.cluster.links.cost.between(node, core.prefetch_source(key))
        return -cost / episode.ledger.unit
