"""RNN, GRU and LSTM. Sequences are (step, row, feature), and states are (direction, row, unit)."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable, Sequence, Tuple

import numpy as np

from agent_node.numpy_operators import elementwise

Array = np.ndarray
State = Tuple[Array, ...]  # the hidden state comes first
Functions = Sequence[Callable[[Array], Array]]


def _rnn_step(given: Array, state: State, weights: Array, bias: Array, functions: Functions) -> State:
    return (functions[0](given + state[0] @ weights.T + bias),)


def _gru_step(
    given: Array,
    state: State,
    weights: Array,
    bias: Array,
    functions: Functions,
    linear_before_reset: int = 0,
) -> State:
    (hidden,), gates = state, 2 * state[0].shape[1]
    update, reset = np.split(functions[0](given[:, :gates] + hidden @ weights[:gates].T + bias[:gates]), 2, 1)
    if linear_before_reset:
        kept = reset * (hidden @ weights[gates:].T + bias[gates:])
    else:
        kept = (reset * hidden) @ weights[gates:].T + bias[gates:]
    return ((1 - update) * functions[1](given[:, gates:] + kept) + update * hidden,)


def _lstm_step(given: Array, state: State, weights: Array, bias: Array, functions: Functions) -> State:
    sums, gates = given + state[0] @ weights.T + bias, 3 * state[0].shape[1]
    enter, leave, keep = np.split(functions[0](sums[:, :gates]), 3, 1)
    cell = keep * state[1] + enter * functions[1](sums[:, gates:])
    return leave * functions[2](cell), cell


def _recur(
    step: Callable[..., State],
    usual_activations: list[str],
    state_count: int,
    x: Array,
    input_weights: Array,
    state_weights: Array,
    biases: Array | None = None,
    lengths: Array | None = None,
    *initial: Array | None,
    hidden_size: int,
    direction: str = "forward",
    activations: list[str] | None = None,
    layout: int = 0,
    input_forget: int = 0,
    **of_the_step: int,
) -> tuple[Array, ...]:
    if layout or input_forget or any(each is not None for each in initial[state_count:]):
        raise NotImplementedError(
            "the numpy evaluator supports no batch-first layout, coupled gates or peepholes"
        )
    (steps, rows, _), (ways, width, _) = x.shape, input_weights.shape
    functions = [elementwise.OPERATORS[name] for name in activations or usual_activations * ways]
    biases = np.zeros((ways, 2 * width), x.dtype) if biases is None else biases
    zeros = np.zeros((ways, rows, hidden_size), x.dtype)
    firsts = [zeros if each is None else each for each in (*initial, None, None)[:state_count]]
    outputs, lasts = np.zeros((steps, *zeros.shape), x.dtype), []
    for way in range(ways):
        given = x @ input_weights[way].T + biases[way, :width]
        own = state_weights[way], biases[way, width:], functions[way * len(usual_activations) :]
        state = tuple(first[way] for first in firsts)
        for time in reversed(range(steps)) if way or direction == "reverse" else range(steps):
            new = step(given[time], state, *own, **of_the_step)
            if lengths is None:
                outputs[time, way], state = new[0], new
            else:
                goes_on = (time < lengths)[:, None]
                outputs[time, way] = np.where(goes_on, new[0], 0)
                state = tuple(np.where(goes_on, *pair) for pair in zip(new, state))
        lasts.append(state)
    return (outputs, *map(np.stack, zip(*lasts)))


OPERATORS: dict[str, Callable[..., Any]] = {
    "GRU": partial(_recur, _gru_step, ["Sigmoid", "Tanh"], 1),
    "LSTM": partial(_recur, _lstm_step, ["Sigmoid", "Tanh", "Tanh"], 2),
    "RNN": partial(_recur, _rnn_step, ["Tanh"], 1),
}
