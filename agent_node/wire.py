"""The binary form of every MQTT message: a version byte, then MessagePack with numpy arrays."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import msgpack

from agent_node.policy import Payload

VERSION = 1
MAX_MESSAGE_BYTES = 250 * 2**20  # under MQTT's own limit of 256 MiB
_ARRAY = 1
_DAMAGE = (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException)
_DTYPES = frozenset(["|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f2", "<f4", "<f8"])


class WireError(ValueError):
    """Bytes that are not a message, or a value that cannot be sent."""


def encode(payload: Payload) -> bytes:
    message = bytes([VERSION]) + msgpack.packb(payload, default=_pack_numpy)
    if len(message) > MAX_MESSAGE_BYTES:
        raise WireError(f"a message of {len(message)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    return message


def decode(message: bytes | bytearray) -> Payload:
    if not 1 < len(message) <= MAX_MESSAGE_BYTES or message[0] != VERSION:
        raise WireError(f"not a version {VERSION} message")
    try:
        payload = msgpack.unpackb(memoryview(message)[1:], ext_hook=_unpack_array)
    except _DAMAGE as error:
        raise WireError(f"damaged message: {error}") from None
    if not isinstance(payload, dict):
        raise WireError("a message must be a map")
    return payload


def holds_arrays(message: bytes | bytearray) -> bool:
    """Whether decoding it would need numpy."""
    codes: list[int] = []
    with suppress(*_DAMAGE):
        msgpack.unpackb(memoryview(message)[1:], ext_hook=lambda code, _: codes.append(code))
    return bool(codes)


def _pack_numpy(value: Any) -> Any:
    dtype = getattr(getattr(value, "dtype", None), "str", None)
    if dtype not in _DTYPES:
        raise WireError(f"a {type(value).__name__} cannot be sent; use numbers, text, lists or numpy arrays")
    if not value.shape:
        return value.item()
    return msgpack.ExtType(_ARRAY, msgpack.packb([dtype, value.shape, value.tobytes()]))


def _unpack_array(code: int, packed: bytes) -> Any:
    import numpy as np  # a node under a heuristic policy never pays for this import

    dtype, shape, raw = msgpack.unpackb(packed)
    if code != _ARRAY or dtype not in _DTYPES:
        raise ValueError("unknown array type")
    return np.frombuffer(raw, dtype).reshape(shape).copy()
