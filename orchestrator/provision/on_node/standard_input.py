"""Reads what the orchestrator streams to a step."""

from __future__ import annotations

import signal
import sys

SILENT_SECONDS = 120  # sshd may take hours to notice that a connection is gone


def read(size: int) -> bytes:
    """Fewer bytes than `size` only at the end, which a long silence counts as."""
    data = b""
    signal.signal(signal.SIGALRM, _give_up)
    try:
        while len(data) < size:
            signal.alarm(SILENT_SECONDS)
            chunk = sys.stdin.buffer.read1(size - len(data))  # type: ignore[union-attr]
            if not chunk:
                break
            data += chunk
    except TimeoutError:
        pass
    finally:
        signal.alarm(0)
    return data


def _give_up(*_: object) -> None:
    raise TimeoutError
