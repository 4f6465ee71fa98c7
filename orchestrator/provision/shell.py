"""Runs a command on a node. `ssh.shell` does so over SSH, and `LocalShell` on this machine."""

import contextlib
import logging
import os
import signal
import subprocess
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, NamedTuple

from orchestrator.errors import RunError
from orchestrator.provision.framing import Frame, Listener, Unfinished

COMMAND_LOG = logging.getLogger("orchestrator.node_commands")  # what --verbose shows


class NodeError(RunError):
    """One node failed. The message gives the cause and the remedy; the caller adds the node's name."""


class Unreachable(NodeError):
    """The node or the way to it is down, and may come back."""

    def __init__(self, message: str, since: float = 0.0) -> None:
        super().__init__(message)
        self.since = since  # by `time.monotonic`


class Result(NamedTuple):
    status: int
    stdout: str
    stderr: str

    @classmethod
    def decode(cls, status: int, stdout: bytes, stderr: bytes) -> "Result":
        return cls(status, stdout.decode(errors="replace"), stderr.decode(errors="replace"))


class Shell(ABC):
    @abstractmethod
    def stream(self, command: str, stdin: Iterable[bytes], timeout: float, listener: Listener) -> int:
        """Returns the exit status. `command` is for a POSIX shell, and is ended if it outlasts `timeout`."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the commands under way, and refuse new ones."""

    def is_slower_than(self, bytes_a_second: float, tries: int) -> bool:
        """Whether the way to the node is known to be."""
        return False

    def run(self, command: str, stdin: Iterable[bytes] = (), timeout: float = 60) -> Result:
        stdout, stderr = bytearray(), bytearray()
        status = self.stream(command, stdin, timeout, Listener(stdout.extend, stderr.extend))
        return Result.decode(status, bytes(stdout), bytes(stderr))


class NodeShell:
    """A shell on one node. Every command for a node goes through one of these, so that it can be shown."""

    def __init__(
        self, node: str, shell: Shell, answered: Callable[[str, bool], None] = lambda *_: None
    ) -> None:
        """`answered` is told after each command whether the node was there."""
        self._node, self._shell, self._answered = node, shell, answered

    def run(self, command: str, stdin: Iterable[bytes] = (), timeout: float = 60, about: str = "") -> Result:
        """`about` says what the input makes the command do. The input itself may hold secrets."""
        with self._shown(command, about):
            return self._shell.run(command, stdin, timeout)

    def stream(
        self, command: str, stdin: Iterable[bytes], timeout: float, listener: Listener, about: str = ""
    ) -> int:
        if not isinstance(self._shell, Shell):
            raise NodeError(
                "the shell class of this node kind cannot stream output. Make it a subclass of `Shell`"
            )
        with self._shown(command, about):
            return self._shell.stream(command, stdin, timeout, listener)

    def is_slower_than(self, bytes_a_second: float, tries: int) -> bool:
        return isinstance(self._shell, Shell) and self._shell.is_slower_than(bytes_a_second, tries)

    def show(self, command: str) -> None:
        show_command(self._node, command)

    @contextlib.contextmanager
    def _shown(self, command: str, about: str) -> Iterator[None]:
        self.show(f"{command}\n{about}")
        try:
            yield
        except Unreachable:
            self._answered(self._node, False)
            raise
        self._answered(self._node, True)


def show_command(node: str, command: str) -> None:
    COMMAND_LOG.debug("%s$ %s", node, f"\n{node}> ".join(command.splitlines()))


class LocalShell(Shell):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._children: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def stream(self, command: str, stdin: Iterable[bytes], timeout: float, listener: Listener) -> int:
        frame, pipe = Frame(command, listener), subprocess.PIPE
        with self._lock:
            if self._closed:
                raise NodeError("interrupted")
            # Unbuffered, so that closing a pipe does not wait for a thread that reads it.
            child = subprocess.Popen(
                ["/bin/sh", "-c", frame.script],
                bufsize=0,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                start_new_session=True,
            )
            self._children.add(child)
        assert child.stdin and child.stdout and child.stderr
        with child.stdout as output, child.stderr as errors:
            try:
                frame.listen(output.read, errors.read)
                status = frame.finish(stdin, partial(_write_all, child.stdin), child.stdin.close, timeout)
            except BaseException as error:
                _kill(child)
                raise NodeError(str(error)) if isinstance(error, Unfinished) else error from None
            finally:
                child.wait()
                self._children.discard(child)
        return child.returncode if status is None else status

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._children):
            _kill(child)


def _write_all(pipe: IO[bytes], chunk: bytes) -> None:
    while chunk:
        chunk = chunk[pipe.write(chunk) :]


def _kill(child: subprocess.Popen[bytes]) -> None:
    if child.returncode is None:  # not yet reaped, so the id is still its own
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
