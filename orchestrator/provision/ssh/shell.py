"""Runs commands over SSH, through fabric."""

import contextlib
import logging
import random
import shlex
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import fabric
import paramiko

from orchestrator.provision.shell import NodeError, Result, feed
from orchestrator.provision.ssh.config import Hop
from orchestrator.provision.ssh.keys import HostKeyCheck, Identities

# paramiko logs a traceback for each error that it also raises.
logging.getLogger("paramiko").addHandler(logging.NullHandler())
logging.getLogger("paramiko").propagate = False

LOGINS_AT_ONCE = 6  # for each sshd and jump host; by default sshd drops some past ten
ATTEMPTS = 6
HANDSHAKE_SECONDS = 30
LINGER_SECONDS = 2  # for output after a command's end: what it left running may keep the streams open
BROKEN = (OSError, EOFError, paramiko.SSHException)


class Connections:
    """One connection to each host, shared by all that go to it or through it."""

    def __init__(self, *, trust_new: bool = False, remember: bool = True) -> None:
        self._trust_new, self._remember = trust_new, remember
        self._open: dict[Hop, fabric.Connection] = {}
        self._failed: dict[Hop, tuple[float, str]] = {}
        self._locks: dict[Hop, threading.Lock] = defaultdict(threading.Lock)
        self._doors: dict[object, threading.Semaphore] = {}
        self._closed = False

    def get(self, hop: Hop) -> fabric.Connection:
        asked = time.monotonic()
        with self._locks[hop]:
            failed_at, cause = self._failed.get(hop, (0.0, ""))
            if failed_at > asked:  # ten boards behind a dead jump host wait for it once
                raise NodeError(cause)
            if not self._closed and (hop not in self._open or not self._open[hop].is_connected):
                try:
                    self._open[hop] = self._connect(hop)
                except NodeError as error:
                    self._failed[hop] = time.monotonic(), str(error)
                    raise
            if self._closed:
                self.drop(hop)
                raise NodeError("interrupted")
            return self._open[hop]

    def drop(self, hop: Hop) -> None:
        if connection := self._open.pop(hop, None):
            with contextlib.suppress(*BROKEN):
                connection.close()

    def close(self) -> None:
        self._closed = True
        for hop in reversed(list(self._open)):
            self.drop(hop)

    def _connect(self, hop: Hop) -> fabric.Connection:
        door = self._doors.setdefault(
            hop.via or (hop.hostname, hop.port), threading.Semaphore(LOGINS_AT_ONCE)
        )
        for attempt in range(ATTEMPTS):
            with door:
                stream = self._stream_to(hop)
                began = time.monotonic()
                try:
                    return self._log_in(hop, stream)
                except BROKEN as error:
                    cause = str(error) or "it hung up"
            if time.monotonic() - began > hop.timeout or isinstance(stream, paramiko.ProxyCommand):
                break  # silent, not busy
            time.sleep(random.uniform(0.1, 0.3) * 2**attempt if attempt < ATTEMPTS - 1 else 0)
        raise NodeError(f"the SSH handshake with {hop} failed: {cause}. Check that `ssh` can log in to it")

    def _stream_to(self, hop: Hop) -> Any:
        try:
            if hop.proxy_command:
                return paramiko.ProxyCommand(hop.proxy_command)
            if hop.via:
                return self._jump(hop, hop.via)
            stream = socket.create_connection((hop.hostname, hop.port), hop.timeout)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (*BROKEN, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or getattr(error, "text", None) or error
            through = f" from {hop.via}" if hop.via else ""
            raise NodeError(
                f"cannot reach {hop}{through}: {cause}. Check its power, its sshd and its `host`"
            ) from None
        return stream

    def _jump(self, hop: Hop, via: Hop) -> paramiko.Channel:
        try:
            transport = self.get(via).transport
        except NodeError as error:
            raise NodeError(f"its jump host failed: {error}") from None
        return transport.open_channel("direct-tcpip", (hop.hostname, hop.port), ("", 0), timeout=hop.timeout)

    def _log_in(self, hop: Hop, stream: Any) -> fabric.Connection:
        check = HostKeyCheck(hop, self._trust_new, self._remember)

        def new_transport(*arguments: Any, **options: Any) -> paramiko.Transport:
            transport = paramiko.Transport(*arguments, **options)
            security = transport.get_security_options()
            security.key_types = check.preferring_known(tuple(security.key_types))
            security.ciphers = sorted(security.ciphers, key=lambda name: "gcm" not in name)  # no second pass
            transport.handshake_timeout = HANDSHAKE_SECONDS
            return transport

        options = {"sock": stream, "auth_strategy": Identities(hop), "transport_factory": new_transport}
        options |= {"banner_timeout": HANDSHAKE_SECONDS if hop.host_key else hop.timeout}
        config = fabric.Config(lazy=True, ssh_config=paramiko.SSHConfig())  # one is not safe to share
        connection = fabric.Connection(hop.hostname, hop.user, hop.port, config, connect_kwargs=options)
        connection.client.set_missing_host_key_policy(check)
        try:
            connection.open()
        except BaseException:
            connection.client.close()
            with contextlib.suppress(*BROKEN):
                stream.close()
            raise
        connection.transport.set_keepalive(15)
        return connection


class SshShell:
    def __init__(self, connections: Connections, hop: Hop) -> None:
        self._connections = connections
        self.hop = hop

    def run(self, command: str, stdin: Iterable[bytes] = (), timeout: float = 60) -> Result:
        try:
            with self._session() as channel:
                channel.exec_command(f"exec /bin/sh -c {shlex.quote(command)}")  # the login shell may be fish
                feed(stdin, channel.sendall, channel.shutdown_write)
                return self._collect(channel, timeout)
        except BROKEN as error:
            raise NodeError(
                f"the connection to {self.hop} broke: {error}. Check its power and network"
            ) from None

    def close(self) -> None:
        self._connections.close()

    def peer_address(self) -> str | None:
        """The address that this machine connected to; None through a proxy."""
        return self._connections.get(self.hop).transport.getpeername()[0] if self.hop.is_direct else None

    def _session(self) -> paramiko.Channel:
        try:
            return self._connections.get(self.hop).transport.open_session(timeout=HANDSHAKE_SECONDS)
        except BROKEN:  # a board that has rebooted no longer knows the old connection
            self._connections.drop(self.hop)
            return self._connections.get(self.hop).transport.open_session(timeout=HANDSHAKE_SECONDS)

    def _collect(self, channel: paramiko.Channel, timeout: float) -> Result:
        outputs = bytearray(), bytearray()
        readers = [
            threading.Thread(target=_drain, args=pair, daemon=True)
            for pair in zip((channel.recv, channel.recv_stderr), outputs, strict=True)
        ]
        for reader in readers:
            reader.start()
        if not channel.status_event.wait(timeout):
            raise NodeError(f"a command did not end within {timeout:g} s")
        length = -1
        while sum(map(len, outputs)) > length:
            length, until = sum(map(len, outputs)), time.monotonic() + LINGER_SECONDS
            for reader in readers:
                reader.join(max(0, until - time.monotonic()))
        if channel.exit_status == -1 and not channel.get_transport().is_active():
            raise EOFError("it hung up")
        return Result.decode(channel.exit_status, *map(bytes, outputs))


def _drain(receive: Callable[[int], bytes], output: bytearray) -> None:
    with contextlib.suppress(*BROKEN):
        while chunk := receive(2**16):
            output += chunk
