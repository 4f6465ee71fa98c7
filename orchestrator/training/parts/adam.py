"""Adam without `torch.optim`, whose bookkeeping costs a small network more than its arithmetic does.

It calls the kernel of `torch.optim.Adam(..., fused=True)`, and so gives the same numbers. It also spares
each process the seconds that the first `torch.optim` optimiser spends on importing torch's compiler.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor


class Adam:
    """Takes parameters, or groups such as `{"params": ..., "lr": ...}`. Weight decay is AdamW's."""

    def __init__(self, parameters: Iterable[Any], lr: float = 1e-3, weight_decay: float = 0.0) -> None:
        given = list(parameters)
        groups = given if isinstance(given[0], dict) else [{"params": given}]
        self.param_groups: list[dict[str, Any]] = [
            {"lr": lr, "weight_decay": weight_decay, **group, "params": list(group["params"])}
            for group in groups
        ]
        # For each parameter: itself, its data, the gradient's two moments and the count of steps.
        self._states = [
            [
                (p, p.detach(), torch.zeros_like(p), torch.zeros_like(p), torch.zeros(()))
                for p in group["params"]
            ]
            for group in self.param_groups
        ]

    def descend(self, loss: Tensor) -> None:
        """One step down the gradient of `loss`."""
        self.zero_grad()
        loss.backward()
        self.step()

    def zero_grad(self) -> None:
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter.grad = None

    def step(self) -> None:
        for group, states in zip(self.param_groups, self._states, strict=True):
            reached = [(grad, *state) for parameter, *state in states if (grad := parameter.grad) is not None]
            if not reached:
                continue
            grads, weights, means, squares, steps = zip(*reached, strict=True)
            torch._foreach_add_(steps, 1)
            torch._fused_adamw_(
                *(weights, grads, means, squares, (), steps),
                lr=group["lr"],
                beta1=0.9,
                beta2=0.999,
                weight_decay=group["weight_decay"],
                eps=1e-8,
                amsgrad=False,
                maximize=False,
            )
