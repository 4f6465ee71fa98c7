"""Runs a command on a node. `ssh.shell` does so over SSH, and `LocalShell` on this machine."""

import contextlib
import logging
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from orchestrator.errors import RunError

COMMAND_LOG = logging.getLogger("orchestrator.node_commands")  # what --verbose shows


class NodeError(RunError):
    """One node failed. The message gives the cause and the remedy; the caller adds the node's name."""


class Result(NamedTuple):
    status: int
    stdout: str
    stderr: str

    @classmethod
    def decode(cls, status: int, stdout: bytes, stderr: bytes) -> "Result":
        return cls(status, stdout.decode(errors="replace"), stderr.decode(errors="replace"))


class Shell(Protocol):
    def run(self, command: str, stdin: Iterable[bytes] = (), timeout: float = 60) -> Result:
        """`command` is for a POSIX shell."""

    def close(self) -> None:
        """Abandon the commands under way, and refuse new ones."""


class NodeShell:
    """A shell on one node. Every command for a node goes through one of these, so that it can be shown."""

    def __init__(self, node: str, shell: Shell) -> None:
        self._node, self._shell = node, shell

    def run(self, command: str, stdin: Iterable[bytes] = (), timeout: float = 60, about: str = "") -> Result:
        """`about` says what the input makes the command do. The input itself may hold secrets."""
        self.show(f"{command}\n{about}")
        return self._shell.run(command, stdin, timeout)

    def show(self, command: str) -> None:
        show_command(self._node, command)


def show_command(node: str, command: str) -> None:
    COMMAND_LOG.debug("%s$ %s", node, f"\n{node}> ".join(command.splitlines()))


def feed(chunks: Iterable[bytes], write: Callable[[bytes], object], end: Callable[[], object]) -> None:
    """Send a command its input in the background. If it stops reading, its exit status says why."""

    def send() -> None:
        with contextlib.suppress(OSError, EOFError):
            try:
                for chunk in chunks:
                    write(chunk)
            finally:
                end()

    threading.Thread(target=send, daemon=True).start()


class LocalShell:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._children: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def run(self, command: str, stdin: Iterable[bytes] = (), timeout: float = 60) -> Result:
        # Files, not pipes: a command may leave a process behind that keeps them open.
        with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
            with self._lock:
                if self._closed:
                    raise NodeError("interrupted")
                child = subprocess.Popen(
                    command,
                    shell=True,
                    stdin=subprocess.PIPE,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
                self._children.add(child)
            assert child.stdin
            feed(stdin, child.stdin.write, child.stdin.close)
            began = time.monotonic()
            deadline = threading.Timer(timeout, _kill, [child])  # wait(timeout) would poll
            deadline.daemon = True
            deadline.start()
            status = child.wait()
            deadline.cancel()
            self._children.discard(child)
            if status == -signal.SIGKILL and time.monotonic() - began >= timeout:
                raise NodeError(f"a command did not end within {timeout:g} s")
            stdout.seek(0)
            stderr.seek(0)
            return Result.decode(status, stdout.read(), stderr.read())

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._children):
            _kill(child)


def _kill(child: subprocess.Popen[bytes]) -> None:
    if child.returncode is None:  # not yet reaped, so the id is still its own
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
