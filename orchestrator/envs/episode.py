"""One simulated run that stops at each of the actor's questions, and goes on when it has the answer.

The simulator calls the policy, and an environment is called by its user. A greenlet joins the two, so that
neither the simulator nor the policy is written twice.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from greenlet import GreenletExit, getcurrent, greenlet

from agent_node.cluster import LOCAL, PEER
from agent_node.core import NodeCore
from agent_node.policies.actor import Actor
from agent_node.policies.actor_parts.eviction import Eviction
from agent_node.policies.actor_parts.setting import Question
from orchestrator.envs.experiment import Experiment
from orchestrator.envs.hindsight import Hindsight
from orchestrator.envs.ledger import Ledger
from orchestrator.errors import InputError, RunError
from orchestrator.results.analysis.measured import Measured
from orchestrator.runs.observer import Observer
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.simulate import replay


class Episode:
    """Dropping it ends its simulation, since nothing in the greenlet refers back to it."""

    def __init__(self, experiment: Experiment, seed: int | None, random: np.random.Generator) -> None:
        self.seed = int(random.integers(2**32)) if seed is None else seed
        self._run, spec, workload = experiment.at(self.seed)
        self._log = RunLog(workload, "simulated")
        self.ledger = Ledger(self._log, spec.cluster)
        self.hindsight = Hindsight(workload, spec) if experiment.has_hindsight else None
        self._tap = _Tap(self.ledger, self.hindsight)
        self.cores = self._tap.cores
        self._thread = threading.get_ident()
        self._simulation = greenlet(partial(replay, self._run, spec, None, self._log, Observer(), self._tap))

    @property
    def is_over(self) -> bool:
        return self._simulation.dead

    @property
    def row(self) -> int:
        return self._tap.row

    def resume(self, *answer: Any) -> Question | None:
        """The next question, or None at the end of the run. The first call has no answer."""
        if threading.get_ident() != self._thread:
            raise RunError("an episode must run in one thread. Call reset() in the thread that calls step()")
        self._simulation.parent = getcurrent()
        return self._simulation.switch(*answer)

    def holders(self, key: str, but: int) -> list[int]:
        return [node for node, core in self.cores.items() if key in core.contents and node != but]

    def metrics(self) -> dict[str, float]:
        """As `simulate` reports them: without the warm-up."""
        measured = Measured(self._run, self._log)
        requests, cost = measured.requests.sum(0), measured.flows.weighted(measured.cluster.links.cost)
        return {
            "cost_per_byte": cost / measured.served_bytes if measured.served_bytes else float("nan"),
            "hit_ratio": float((requests[LOCAL] + requests[PEER]) / requests.sum()),
        }


def under_way(episode: Episode | None) -> Episode:
    if episode is None or episode.is_over:
        raise InputError("no episode is under way. Call reset()")
    return episode


class _Tap:
    def __init__(self, ledger: Ledger, hindsight: Hindsight | None) -> None:
        self.cores: dict[int, NodeCore] = {}
        self.row = 0
        self.on_response: Callable[[int, int, int], None] = (lambda *_: None) if hindsight else ledger.add
        self._hindsight = hindsight
        self._is_dropped = False

    def on_core(self, core: NodeCore) -> None:
        self.cores[core.index] = core
        assert isinstance(core.policy, Actor)
        if isinstance(task := core.policy.task, Eviction):
            task.choose = self._ask
        else:
            task.ask = self._ask

    def on_issue(self, row: int) -> None:
        self.row = row
        if self._hindsight:
            self._hindsight.pass_row(row)

    def _ask(self, question: Question) -> Any:
        if self._is_dropped:  # simpy runs other processes before it passes an exception on
            raise GreenletExit
        self._is_dropped = True
        answer = getcurrent().parent.switch(question)
        self._is_dropped = False
        return answer
