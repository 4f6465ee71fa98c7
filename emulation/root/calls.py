"""Functions that need root. They run in this process if it is root, and else in the worker.

Their arguments, `self` too, are copied there, so what they change in memory is not seen here.
"""

import os
import pickle
import select
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from emulation.commands import EmulationError
from emulation.root import sudo, worker

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
_INHERITED = "EDGEBED_ROOT_WORKER"
_connection: socket.socket | None = None
_obtaining = threading.Lock()


def obtain_root() -> None:
    """Ask sudo now, unless that is needless. Root is then at hand until this process ends."""
    global _connection
    if os.geteuid() == 0:
        return
    with _obtaining:
        if inherited := os.environ.pop(_INHERITED, None):
            _connection = socket.socket(fileno=int(inherited))
            _connection.set_inheritable(False)
        if _connection is None or _has_ended(_connection):
            _connection = sudo.start_worker()


def keep_root() -> None:
    """For a process that is about to give root up."""
    global _connection
    _connection, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with theirs:
        worker.start(theirs)


def sharing_root(environment: dict[str, str]) -> dict[str, Any]:
    """Options for Popen, with which a child that has no terminal goes on with this process's worker."""
    if _connection is None:
        return {"env": environment}
    return {"pass_fds": [_connection.fileno()], "env": {**environment, _INHERITED: str(_connection.fileno())}}


def needs_root(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    @wraps(function)
    def anywhere(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        if os.geteuid() == 0:
            return function(*arguments, **options)
        with _new_call() as call:
            return _ask(call, (False, anywhere, arguments, options))

    return anywhere


def held_by_root(
    function: Callable[Arguments, AbstractContextManager[Value]],
) -> Callable[Arguments, AbstractContextManager[Value]]:
    """As `needs_root`, for a context manager."""

    @wraps(function)
    @contextmanager
    def anywhere(*arguments: Arguments.args, **options: Arguments.kwargs) -> Iterator[Value]:
        if os.geteuid() == 0:
            with function(*arguments, **options) as value:
                yield value
            return
        with _new_call() as call:
            yield _ask(call, (True, anywhere, arguments, options))
            _ask(call, None)

    return anywhere


@contextmanager
def _new_call() -> Iterator[socket.socket]:
    if _connection is None:
        obtain_root()
    assert _connection
    call, theirs = socket.socketpair()
    with call:
        with theirs, suppress(OSError):  # `_ask` finds that nobody answers.
            socket.send_fds(_connection, [b"?"], [theirs.fileno()])
        try:
            yield call
        finally:  # After Ctrl-C the work goes on there, and the clean-up must not overtake it.
            with suppress(OSError):
                call.shutdown(socket.SHUT_WR)
                while call.recv(2**16):
                    pass


def _ask(call: socket.socket, message: Any) -> Any:
    try:
        worker.send(call, message)
        error, result = worker.receive(call)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise EmulationError("the emulator's root process has ended. Run the command again") from None
    if error:
        raise error
    return result


def _has_ended(connection: socket.socket) -> bool:
    watch = select.poll()
    watch.register(connection, select.POLLHUP)
    return bool(watch.poll(0))
