"""Saves a torch module as an actor that a playbook can name, and reads one back."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from agent_node.onnx_sessions import OnnxRunner
from agent_node.policies.actor_parts.setting import EVICTION
from orchestrator.envs.experiment import Experiment, Where
from orchestrator.errors import EdgebedError, InputError
from orchestrator.results.storage import replacing
from orchestrator.training.actor_file import Header, SavedActor, parse_actor

if TYPE_CHECKING:
    from torch import nn

_FOR_SB3 = "For Stable-Baselines3's PPO: Sequential(policy.mlp_extractor.policy_net, policy.action_net)"
# These leave a flat observation, and the order of scores, as they are.
_HARMLESS = ("FlattenObservation", "ClipAction", "RescaleAction")


def save_actor(env: Any, module: "nn.Module", path: Where) -> None:
    """`module` maps a batch of `env`'s observations to a score for each action."""
    import onnx
    import torch

    from orchestrator.training.export import export
    from orchestrator.training.learner import Network

    experiment = _experiment_of(env)
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"save_actor: a {type(module).__name__} is not a torch module. {_FOR_SB3}")
    (width,), actions = experiment.observation_space().shape, experiment.setting.objects
    remedy = (
        f"It must map a float32 batch of shape (N, {width}) to scores of shape (N, {actions}). {_FOR_SB3}"
    )
    try:
        exported = export(Network(module, (torch.ones(1, width),)))
        trainable = [name for name, each in module.named_parameters() if each.requires_grad]
        weights = exported["weights"]
        header = Header.of(experiment.setting, list(weights), [name for name in trainable if name in weights])
        content = SavedActor(header, onnx.load_from_string(exported["onnx"]), weights).to_bytes()
    except (EdgebedError, RuntimeError) as error:
        raise InputError(f"save_actor: {error}\n{remedy}") from error
    try:
        parse_actor(content)
    except InputError:
        raise InputError(f"save_actor: {type(module).__name__} does not fit. {remedy}") from None
    try:
        with replacing(Path(path)) as partial:
            partial.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Name another file") from None


def load_actor(path: Where) -> Callable[[np.ndarray], Any]:
    """A function from one observation to the action that a node would take."""
    try:
        saved = parse_actor(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    runner, name = OnnxRunner(saved.graph.SerializeToString(), saved.weights), saved.graph.graph.input[0].name

    def act(observation: np.ndarray) -> Any:
        scores = runner({name: np.asarray(observation, np.float32)[None], **saved.weights})[0][0]
        return int(scores.argmax()) if saved.header.task == EVICTION else scores

    return act


def _experiment_of(env: Any) -> Experiment:
    for layer in _layers(env):
        if isinstance(experiment := vars(layer).get("_experiment"), Experiment):
            return experiment
        is_changer = isinstance(layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
        is_changer |= "obs_rms" in vars(layer) and vars(layer).get("norm_obs", True)
        if is_changer and type(layer).__name__ not in _HARMLESS:
            raise InputError(
                f"save_actor: nodes would not apply {type(layer).__name__}, which changes observations or "
                "actions. Make that step a layer of the module, and pass the environment without it"
            )
    raise InputError(
        f"save_actor: found no Edgebed environment in this {type(env).__name__}. "
        "Pass one that is made with the arguments that you trained with"
    )


def _layers(env: Any) -> Iterator[Any]:
    """The wrappers of Gymnasium, PettingZoo and Stable-Baselines3, from the outside in."""
    while hasattr(env, "__dict__"):
        yield env
        inner = [vars(env)[name] for name in ("env", "venv", "aec_env", "envs") if name in vars(env)]
        env = next(iter(inner), None)
        env = env[0] if isinstance(env, list) else env
