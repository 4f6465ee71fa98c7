"""The process that is root for one command. It listens nowhere, and ends when that command does.

Its one connection brings a new socket for each call, so that calls can run side by side.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from typing import Any

from emulation.commands import EmulationError
from emulation.processes import python_module


def start(connection: socket.socket) -> None:
    """Call this as root. In a session of its own, the worker hears nothing from the terminal."""
    quiet, argv = subprocess.DEVNULL, [*python_module("root.worker"), str(connection.fileno())]
    worker = subprocess.Popen(
        argv,
        stdin=quiet,
        stdout=quiet,
        stderr=quiet,
        cwd="/",
        pass_fds=[connection.fileno()],
        start_new_session=True,
    )
    threading.Thread(target=worker.wait, daemon=True).start()


def send(call: socket.socket, message: Any) -> None:
    call.sendall(pickle.dumps(message))


def receive(call: socket.socket) -> Any:
    """The two sides take turns, so no buffer can swallow the next message."""
    with call.makefile("rb") as stream:
        return pickle.load(stream)


def _carry_out(call: socket.socket) -> None:
    """A context that is held stays entered until the caller has left its own."""
    with call, suppress(OSError):
        try:
            with ExitStack() as contexts:
                is_held, function, arguments, options = receive(call)
                result = function(*arguments, **options)
                if is_held:
                    send(call, (None, contexts.enter_context(result)))
                    result = receive(call)  # Raises EOFError in the context if the caller has failed.
            send(call, (None, result))
        except OSError as error:
            send(call, (EmulationError(f"the emulator failed: {error}"), None))
        except Exception as error:  # raised again in the caller
            send(call, (error, None))


def main() -> None:
    os.umask(0o022)  # The user reads what is written here.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # If it was ignored, no daemon started here would heed it.
    connection = socket.socket(fileno=int(sys.argv[1]))
    with suppress(OSError):
        while calls := socket.recv_fds(connection, 1, 1)[1]:
            threading.Thread(target=_carry_out, args=[socket.socket(fileno=calls[0])]).start()
    os._exit(0)  # Work in hand stops as if its caller had been root, and killed. `down` copes with that.
