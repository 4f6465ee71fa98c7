"""Replays one node's recorded inputs through the real core, and compares what follows.

Each network's outputs are compared with the recorded ones, within rounding, and the policy then goes on
with the recorded ones; so too with weights that the node trains. So rounding does not add up or tip a close
choice, and decisions must be equal.
"""

from __future__ import annotations

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Literal

from agent_node import wire
from agent_node.control.timings import Timings
from agent_node.core import NodeCore
from agent_node.policy import Payload
from agent_node.run_spec import RunSpec
from agent_node.selfcheck.comparison import Difference, compare_training, largest_error
from agent_node.selfcheck.probe import Effects, Probe, Step

LoadModels = Callable[[Payload], dict]


@dataclass
class Outcome:
    verdict: Literal["agrees", "differs", "crashed", "unavailable"] = "agrees"
    cause: str | None = None
    requests: int = 0  # that were replayed
    updates: int = 0  # from the trainer, that were applied
    largest_error: float = 0.0  # relative, of any float
    provider: str | None = None
    decision_us: dict[str, float] | None = None  # by percentile, as in a run's results
    inference_us: dict[str, float] | None = None


def pack(spec: RunSpec, index: int, models: Payload, steps: list[bytes]) -> bytes:
    """A recording. Each of `steps` is from `pack_step`."""
    return wire.encode({"spec": spec.to_payload(), "index": index, "models": models, "steps": steps})


def pack_step(step: Step) -> bytes:
    return wire.encode(step._asdict())


def replay(recording: bytes, load_models: LoadModels) -> Outcome:
    outcome, decisions, inference = Outcome(), Timings(), Timings()
    try:
        _follow(wire.decode(recording), load_models, outcome, decisions, inference)
    except Difference as difference:
        outcome.verdict, outcome.cause = "differs", f"at request {outcome.requests}, {difference}"
    except Exception as error:
        outcome.verdict = "unavailable" if isinstance(error, ImportError) else "crashed"
        outcome.cause = _describe(error)
    outcome.decision_us, outcome.inference_us = decisions.microseconds(), inference.microseconds()
    return outcome


def _follow(
    recording: Payload, load_models: LoadModels, outcome: Outcome, decisions: Timings, inference: Timings
) -> None:
    models = load_models(recording["models"])
    for model in models.values():
        model.run = inference.timed(model.run)
    core = NodeCore(RunSpec.from_payload(recording["spec"]), recording["index"], models=models)
    probe = Probe(core)
    for packed in recording["steps"]:
        step = Step(**wire.decode(packed))
        expected, core.now = Effects(*step.effects), step.now
        outcome.requests += step.action == "lookup"
        before = {name: models[name].weights for name in step.trained or {}}
        effects = probe.perform(step.action, step.arguments, expected.network_outputs)
        outcome.provider = core.provider
        if step.action == "fetched":
            decisions.add(probe.seconds)
        # As the trainer and the other nodes would get them.
        effects = effects._replace(**wire.decode(wire.encode({"messages": effects.messages})))
        core.outbox.clear()
        for name, own, recorded in zip(Effects._fields, effects, expected):
            error = largest_error(own, recorded, f"{step.action}: {name}")
            outcome.largest_error = max(outcome.largest_error, error)
        for name, weights in (step.trained or {}).items():
            compare_training(before[name], models[name].weights, weights, f"{step.action}: {name}")
            models[name].set_weights(weights)
        outcome.updates = core.updates


def _describe(error: Exception) -> str:
    """The error, and the last line of the agent's own code that it passed."""
    package = Path(__file__).parents[1]
    frames = [f for f in traceback.extract_tb(error.__traceback__) if package in Path(f.filename).parents]
    place = f"{Path(frames[-1].filename).relative_to(package.parent)}:{frames[-1].lineno}"
    return f"{type(error).__name__}: {' '.join(str(error).split())} ({place})"
