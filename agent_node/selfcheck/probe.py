"""Gives a node core one input at a time, and notes all that follows from it."""

from __future__ import annotations

from time import perf_counter
from typing import TYPE_CHECKING, Any, Callable, NamedTuple

from agent_node.core import NodeCore

if TYPE_CHECKING:
    from agent_node.inference import Runner


class Effects(NamedTuple):
    """In the order of cause and effect."""

    network_outputs: list[Any]  # of each inference
    cache_changes: list[Any]  # [key, whether it is now held]
    decision: Any  # what the core returned
    messages: list[Any]  # reports, summaries and prefetches


class Step(NamedTuple):
    now: float
    action: str
    arguments: list[Any]
    effects: Effects
    trained: dict[str, Any] | None = None  # the new weights of networks that the node itself trained


class Probe:
    def __init__(self, core: NodeCore) -> None:
        self.core = core
        self.seconds = 0.0  # that the last action took
        self._actions: dict[str, Callable[..., Any]] = {
            "lookup": core.lookup,
            "serve_peer": core.serve_peer,
            "fetched": core.fetched,
            "prefetch_source": core.prefetch_source,
            "store": core.store,
            "apply_feedback": core.apply_feedback,
            "on_summary": core.policy.on_summary,
            "on_finish": core.policy.on_finish,
            "directory_add": core.directory.add,
            "directory_remove": core.directory.remove,
        }
        self._outputs: list[Any] = []
        self._substitutes: list[Any] = []
        self._changes: list[Any] = []
        core.on_change = lambda key, held: self._changes.append([key, held])
        for model in core.models.values():
            model.run = self._watched(model.run)

    def perform(self, action: str, arguments: list[Any], substitutes: list[Any] | None = None) -> Effects:
        """The networks do run, but the policy is given `substitutes` in place of their outputs."""
        self._outputs, self._changes, self._substitutes = [], [], substitutes or []
        sent_before, began = len(self.core.outbox), perf_counter()
        decision = self._actions[action](*arguments)
        self.seconds = perf_counter() - began
        messages = [[kind, content] for _, kind, content in self.core.outbox[sent_before:]]
        return Effects(self._outputs, self._changes, decision, messages)

    def _watched(self, run: Runner) -> Runner:
        def call(feed: Any) -> Any:
            own, turn = run(feed), len(self._outputs)
            self._outputs.append(own)
            given = self._substitutes[turn] if turn < len(self._substitutes) else own
            # Other shapes mean that the policy has left the recording's path, where they would crash it.
            fits = [array.shape for array in given] == [array.shape for array in own]
            return [array.copy() for array in (given if fits else own)]

        return call
