"""Entering the network namespace of another process."""

import ctypes
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from emulation.linux.process import Process

_CLONE_NEWNET = 0x40000000
_ENTER = "nsenter", "--net="
OWN = "/proc/thread-self/ns/net"


def namespace_of(process: Process) -> str:
    return f"/proc/{process.pid}/ns/net"


def entering(process: Process) -> list[str]:
    """Put before a command, this runs it in the network namespace of `process`."""
    return [_ENTER[0], _ENTER[1] + namespace_of(process)]


def entered_by(command: Sequence[str]) -> tuple[str | None, Sequence[str]]:
    """Undoes `entering`: the namespace, if there is one, and the command that runs in it."""
    if command[0] == _ENTER[0] and command[1].startswith(_ENTER[1]):
        return command[1].removeprefix(_ENTER[1]), command[2:]
    return None, command


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Moves only the calling thread. A socket stays in the namespace where it was made."""
    setns = ctypes.CDLL(None, use_errno=True).setns
    with open(OWN) as own, open(namespace) as other:
        if setns(other.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            yield
        finally:
            setns(own.fileno(), _CLONE_NEWNET)
