"""A background process of this package that answers JSON questions on a Unix socket."""

import json
import os
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from emulation.commands import EmulationError
from emulation.processes import PATIENCE_SECONDS, Processes, python_module
from emulation.root.calls import needs_root


class Service:
    def __init__(self, processes: Processes, module: str) -> None:
        """`module` is below `emulation`. Its last part names the process in stored state."""
        self.processes, self._module, self.role = processes, module, module.rpartition(".")[2]

    @property
    def running(self) -> bool:
        return self.processes.find(self.role) is not None

    def start(self, prefix: Sequence[str] = ()) -> None:
        """The socket is made here and handed over, so a question need not wait for the start."""
        with socket.socket(socket.AF_UNIX) as listener, self._address() as address:
            with suppress(FileNotFoundError):
                os.unlink(address)
            listener.bind(address)
            listener.listen()
            argv = [*prefix, *python_module(self._module), str(listener.fileno())]
            self.processes.start(self.role, argv, pass_fds=[listener.fileno()])

    def stop(self) -> None:
        self.processes.stop(self.role)

    @needs_root
    def ask(self, question: Any) -> Any:
        try:
            with socket.socket(socket.AF_UNIX) as connection, self._address() as address:
                connection.settimeout(PATIENCE_SECONDS)
                connection.connect(address)
                _send(connection, question)
                return _receive(connection)
        except (OSError, ValueError) as error:
            name, log = self.role.replace("_", " "), self.processes.log(self.role)
            raise EmulationError(
                f"the {name} does not respond ({error}). See {log} for the cause, and deploy again"
            ) from None

    @contextmanager
    def _address(self) -> Iterator[str]:
        """A socket's path holds 107 bytes, and the folder's may be longer."""
        folder = os.open(self.processes.folder, os.O_PATH)
        try:
            yield f"/proc/self/fd/{folder}/{self.role}.socket"
        finally:
            os.close(folder)


def answer_one(listener: socket.socket, answer: Callable[[Any], Any]) -> None:
    with listener.accept()[0] as connection, suppress(OSError, ValueError):  # The asker was killed.
        connection.settimeout(5)
        _send(connection, answer(_receive(connection)))


def _send(connection: socket.socket, message: Any) -> None:
    connection.sendall(json.dumps(message).encode() + b"\n")


def _receive(connection: socket.socket) -> Any:
    with connection.makefile("rb") as lines:
        return json.loads(lines.readline())
