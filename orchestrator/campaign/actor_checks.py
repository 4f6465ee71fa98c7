"""Whether an `actor` entry's model, features and options belong together."""

from collections.abc import Callable

from orchestrator.config.policies import PolicyEntry
from orchestrator.errors import InputError
from orchestrator.training.actor_file import Header, SavedActor, parse_actor
from orchestrator.workloads.notices import warn_once

Blame = Callable[[str, str], InputError]  # the problem, and the option that it lies in


def check_actor(entry: PolicyEntry, blame: Blame) -> None:
    if (files := entry.actor) is None:
        return
    is_trained = bool(entry.learning or entry.pretrain)
    if files.model is None:
        if not (is_trained or entry.checkpoint):
            raise blame(
                "actor has no network. Add `model: FILE`, or `learn: true` to train one in the run", "name"
            )
        return
    path = files.paths["model"]
    try:
        saved = parse_actor(files.model)
    except InputError as error:
        raise blame(f"{path}: {error}", "model") from None
    then, now = saved.header, Header.of(files.setting, [], [])
    if then.features_file and not now.features_file:
        remedy = f"Add `features: {then.features_file}`"
        raise blame(f"{path.name} was trained with features of your own. {remedy}", "model")
    if now.features_file and not then.features_file:
        raise blame(f"{path.name} was trained with the standard features. Remove this key", "features")
    if then.features != now.features:
        problem = f"{path.name} was trained on {', '.join(then.features)}, not on {', '.join(now.features)}"
        raise blame(f"{problem}. Name the file that it was trained with, or train it again", "features")
    if then.features_sha256 != now.features_sha256:
        warn_once(
            f"{files.paths['features']} has changed since {path.name} was trained. If it now computes "
            "different features, train the actor again"
        )
    if is_trained and (obstacle := _obstacle_to_training(saved)):
        key = "pretrain" if entry.pretrain else "learn"
        raise blame(f"{path.name} can run, but cannot learn: {obstacle}. Remove this key", key)


def _obstacle_to_training(saved: SavedActor) -> str | None:
    from orchestrator.training.onnx_module import unsupported  # importing torch takes seconds

    if operators := unsupported(saved.graph):
        return f"the trainer has no gradient for {', '.join(operators)}"
    if saved.graph.graph.input[0].type.tensor_type.shape.dim[0].dim_value:
        return "its module takes one observation at a time, and training needs batches"
    return None if saved.header.trainable else "none of its weights requires a gradient"
