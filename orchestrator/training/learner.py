"""The interface between a learner and the trainer that drives it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from agent_node.cluster import Cluster
from agent_node.policy import Payload

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor, nn


class Network(NamedTuple):
    """A network that a node runs, in evaluation mode. `example` holds arguments for its forward().

    A module with an attribute `onnx_graph` is not traced: nodes run that graph, whose inputs are the
    example's, followed by the names in the module's `state_dict`.
    """

    module: nn.Module
    example: tuple[Any, ...]  # tensors, or tuples of them, such as an LSTM's state


class Learner:
    """The torch half of a policy. It does no I/O and reads no clock.

    Reports may be lost, and a node may die or restart, so a learner never waits for every node.
    """

    def __init__(self, cluster: Cluster, options: Any, random: np.random.Generator) -> None:
        self.cluster = cluster
        self.options = options  # the policy's Options
        self.random = random  # torch's own generator is seeded too
        self.answers: list[tuple[int, Payload]] = []
        self.metrics: list[tuple[int, str, float]] = []

    def networks(self, node: int) -> dict[str, Network]:
        """What `node` finds in its `models`."""
        return {}

    def modules(self) -> dict[str, nn.Module]:
        """All that a checkpoint holds: the parameters and buffers of these modules."""
        return {
            f"{node}.{name}": network.module
            for node in range(len(self.cluster))
            for name, network in self.networks(node).items()
        }

    def load_shipped_model(self) -> None:
        """Called once, if the learner is about to train and no checkpoint is loaded."""

    def on_start(self) -> None:
        """A run or a pretraining pass begins: the nodes' policies are new and their caches empty."""

    def on_report(self, node: int, payload: Payload) -> None:
        """A node's policy called `report`."""
        raise NotImplementedError(f"{type(self).__name__} must define on_report()")

    def answer(self, node: int, payload: Payload) -> None:
        """Send to a node's `on_feedback`. Each answer that is applied counts in the run's `updates`."""
        self.answers.append((node, payload))

    def send_weights(self, node: int, **extra: Any) -> None:
        """Replace the weights of a node's `models`; `extra` rides along to `on_feedback`."""
        weights = {name: weights_of(network.module) for name, network in self.networks(node).items()}
        self.answer(node, {"weights": weights, **extra})

    def log(self, node: int, **values: float) -> None:
        """Add points to the run's learning curves. Node -1 stands for the whole cluster."""
        self.metrics.extend((node, name, float(value)) for name, value in values.items())


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    """All that training may change, so also the buffers that `state_dict` leaves out."""
    if hasattr(module, "onnx_graph"):  # whose inputs are these
        return module.state_dict(keep_vars=True)
    parameters = module.named_parameters(remove_duplicate=False)
    return dict([*parameters, *module.named_buffers(remove_duplicate=False)])


def weights_of(module: nn.Module) -> dict[str, np.ndarray]:
    return {name: tensor.numpy(force=True).copy() for name, tensor in tensors_of(module).items()}
