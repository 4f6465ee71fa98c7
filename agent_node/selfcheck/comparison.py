"""Compares values from two machines. Floats may differ by rounding; all else must be equal."""

from __future__ import annotations

import reprlib
from typing import Any

from agent_node.policy import Payload

# Five times the step between half-precision floats, in which some reports travel and some GPUs compute.
TOLERANCE = 0.005
NEGLIGIBLE = 1e-4


class Difference(Exception):
    """Says where two values differ, and how."""


def largest_error(own: Any, expected: Any, place: str) -> float:
    """The largest relative error of any float. Raises Difference for more than rounding."""
    if hasattr(expected, "dtype"):
        return _array_error(own, expected, place)
    if isinstance(expected, dict) and isinstance(own, dict) and own.keys() == expected.keys():
        return max([largest_error(own[key], expected[key], f"{place}.{key}") for key in own], default=0.0)
    if isinstance(expected, list) and isinstance(own, (list, tuple)) and len(own) == len(expected):
        pairs = enumerate(zip(own, expected))
        return max([largest_error(*pair, f"{place}[{index}]") for index, pair in pairs], default=0.0)
    if isinstance(expected, float) and isinstance(own, float):
        error = 0.0 if own == expected else abs(own - expected) / (abs(expected) + NEGLIGIBLE)
        if error <= TOLERANCE:
            return error
    elif not getattr(own, "shape", ()) and own == expected:
        return 0.0
    raise _difference(place, reprlib.repr(own), reprlib.repr(expected))


def compare_training(before: Payload, own: Payload, expected: Payload, place: str) -> None:
    """Most weights must take the same step. Not all, since Adam scales up a gradient that is only noise."""
    import numpy as np

    start, got, wanted = (
        np.concatenate([each[name].ravel() for name in before]) for each in (before, own, expected)
    )
    moved = wanted != start
    agree = np.abs(got - wanted)[moved] <= TOLERANCE * np.abs(wanted - start)[moved]
    if 2 * agree.sum() < len(agree):
        raise Difference(
            f"{place}: only {agree.sum()} of {len(agree)} weights changed as they did in simulation"
        )


def _array_error(own: Any, expected: Any, place: str) -> float:
    import numpy as np  # heuristic policies are checked on nodes without numpy too

    own = np.asarray(own)
    if (own.dtype, own.shape) != (expected.dtype, expected.shape):
        raise _difference(place, f"{own.dtype}{own.shape}", f"{expected.dtype}{expected.shape}")
    differs = own != expected
    if not differs.any():
        return 0.0
    own, wanted = own[differs], expected[differs]
    errors = np.full(len(own), np.inf)
    if expected.dtype.kind == "f":
        # A sum that comes out near zero keeps the error of its terms, so the array's usual size counts too.
        usual = np.abs(expected[np.isfinite(expected)].astype(float)).sum() / expected.size
        with np.errstate(invalid="ignore"):
            errors = np.abs(own.astype(float) - wanted) / (np.abs(wanted) + usual + NEGLIGIBLE)
    worst = errors.argmax()  # a NaN comes first
    if not errors[worst] <= TOLERANCE:
        raise _difference(f"{place}{np.argwhere(differs)[worst].tolist()}", own[worst], wanted[worst])
    return float(errors[worst])


def _difference(place: str, own: Any, expected: Any) -> Difference:
    return Difference(f"{place} is {own} here and {expected} in simulation")
