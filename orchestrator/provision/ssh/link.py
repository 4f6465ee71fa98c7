"""One SSH connection, which ends when its host has been silent for too long.

Only what sshd itself sends counts as life: the kernel of a frozen board goes on acknowledging TCP.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar, cast

import fabric
import paramiko
from paramiko.kex_curve25519 import KexCurve25519

from orchestrator.provision.ssh.config import SILENT_SECONDS, Hop
from orchestrator.provision.ssh.keys import HostKeyCheck, Identities
from orchestrator.provision.ssh.streams import is_stranded

BROKEN = (OSError, EOFError, paramiko.SSHException)
TICK_SECONDS = 1.0
TICKS_BETWEEN_PINGS = 5
NEVER = 86400  # for paramiko's own deadlines, which cannot tell a slow host from a dead one


class _Transport(paramiko.Transport):
    """Also knows its usual key exchange by the name of RFC 8731, which a hardened sshd may list alone."""

    _kex_info: ClassVar = {**paramiko.Transport._kex_info, "curve25519-sha256": KexCurve25519}  # type: ignore[attr-defined]
    _preferred_kex = (*paramiko.Transport._preferred_kex, "curve25519-sha256")  # type: ignore[attr-defined]
    _active_check_timeout = 30.0  # how often an idle connection wakes; 0.1 s adds up over hundreds


class _Heard:
    """A stream that notes when bytes arrive."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.first: float | None = None
        self.last = time.monotonic()

    def recv(self, size: int) -> bytes:
        data: bytes = self._stream.recv(size)
        if data:
            self.last = time.monotonic()
            self.first = self.first or self.last
        return data

    def close(self) -> None:
        """paramiko's thread calls this, and would print a traceback if the jump host had gone first."""
        with contextlib.suppress(*BROKEN):
            self._stream.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _InOrder:
    """Stands for the transport towards one channel, and lets nothing follow that channel's close.

    paramiko makes a message under a lock and sends it outside. So the end of a short command's input can
    follow the close that another thread sends, and sshd then drops the connection with all its sessions.
    """

    def __init__(self, transport: Any) -> None:
        self._transport = transport
        self._sending = threading.Lock()
        self._is_closed = False

    def _send_user_message(self, message: paramiko.Message) -> None:
        with self._sending:
            if not self._is_closed:
                self._is_closed = message.asbytes().startswith(paramiko.common.cMSG_CHANNEL_CLOSE)
                self._transport._send_user_message(message)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


def _in_order(channel: paramiko.Channel) -> paramiko.Channel:
    channel.transport = cast(paramiko.Transport, _InOrder(channel.transport))
    return channel


class Link:
    def __init__(self, hop: Hop, stream: Any, patience: float, on_silence: Callable[[], None]) -> None:
        """`patience` is for the host's first word."""
        self.hop, self.stream = hop, stream
        self.heard = _Heard(stream)
        self.silent_for: float | None = None  # if that is why it ended
        self._transport: paramiko.Transport | None = None
        self._connection: fabric.Connection | None = None
        self._asking = threading.Lock()
        self._closed = threading.Event()
        self._is_opening = False
        self._stirred = threading.Event()
        threading.Thread(target=self._watch, args=[patience, on_silence], daemon=True).start()

    @property
    def transport(self) -> paramiko.Transport:
        assert self._transport, "it logs in first"
        return self._transport

    @property
    def is_alive(self) -> bool:
        return not self._closed.is_set() and self.transport.is_active()

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    def log_in(self, check: HostKeyCheck) -> None:
        def new_transport(*arguments: Any, **options: Any) -> paramiko.Transport:
            self._transport = transport = _Transport(*arguments, **options)
            security = transport.get_security_options()
            security.key_types = check.preferring_known(tuple(security.key_types))
            security.ciphers = sorted(security.ciphers, key=lambda name: "gcm" not in name)  # no second pass
            transport.handshake_timeout = transport.clear_to_send_timeout = NEVER
            return transport

        hop = self.hop
        options = {"sock": self.heard, "auth_strategy": Identities(hop), "transport_factory": new_transport}
        options |= {"banner_timeout": NEVER, "auth_timeout": NEVER, "channel_timeout": NEVER}
        config = fabric.Config(lazy=True, ssh_config=paramiko.SSHConfig())  # one is not safe to share
        connection = fabric.Connection(hop.hostname, hop.user, hop.port, config, connect_kwargs=options)
        connection.client.set_missing_host_key_policy(check)
        connection.open()
        self._connection = connection

    def open_session(self) -> paramiko.Channel:
        self._is_opening = True
        self._stirred.set()
        try:
            return _in_order(self.transport.open_session())
        finally:
            self._is_opening = False

    def open_stream(self, target: tuple[str, int], patience: float) -> paramiko.Channel:
        """To another host, through this one."""
        return _in_order(self.transport.open_channel("direct-tcpip", target, ("", 0), timeout=patience))

    def round_trip(self) -> None:
        """Returns when sshd has read all that was sent before, or the link has ended."""
        with self._asking, contextlib.suppress(*BROKEN):
            self.transport.global_request("keepalive@openssh.com")

    def close(self) -> None:
        self._closed.set()
        self._stirred.set()
        with contextlib.suppress(*BROKEN):
            if isinstance(self.stream, socket.socket):  # closing alone would not wake its reader
                self.stream.shutdown(socket.SHUT_RDWR)
        for part in filter(None, [self._transport, self.stream]):
            with contextlib.suppress(*BROKEN):
                part.close()

    def _watch(self, patience: float, on_silence: Callable[[], None]) -> None:
        """Counts ticks, not time: while this process is stopped, it asks nothing and can hear nothing."""
        ticks, last = 0, self.heard.last
        while not self._closed.wait(TICK_SECONDS):
            if self.hop.is_on_this_machine and self._rests():
                ticks = 0
                continue
            ticks, last = ticks + 1 if self.heard.last == last else 0, self.heard.last
            limit = SILENT_SECONDS if self.heard.first else patience
            if (self._connection and not self.is_alive) or (ticks and is_stranded(self.stream)):
                self.close()
            elif ticks >= limit:
                self.silent_for = limit
                on_silence()
                self.close()
            elif self._connection and ticks >= TICKS_BETWEEN_PINGS and not self._asking.locked():
                threading.Thread(target=self.round_trip, daemon=True).start()  # it may block in a write

    def _rests(self) -> bool:
        """Sleeps while no command runs. Pings to hundreds of idle containers would choke a busy machine."""
        self._stirred.clear()
        if self.is_closed or not self._connection or self._is_opening or len(self.transport._channels):  # type: ignore[attr-defined]
            return False
        return self._stirred.wait()


class Pacer:
    """Sends no more than the link carries in a moment before it waits for sshd to catch up.

    Left alone, SSH puts 2 MiB on the way. On a slow link with a deep queue that is minutes, for which
    pings, other commands and other boards' uploads would stand behind it.
    """

    LEAST_BYTES = 4096
    BATCH_SECONDS = 2.0

    def __init__(self, link: Link, channel: paramiko.Channel, round_trip_seconds: float) -> None:
        self._link, self._channel = link, channel
        self._seconds = min(self.BATCH_SECONDS + 4 * round_trip_seconds, 10)
        self._batch = self._left = 32_768
        self._began = time.monotonic()

    def send(self, data: bytes) -> None:
        try:
            while data:
                if not self._left:
                    self._next_batch()
                part, data = data[: self._left], data[self._left :]
                self._channel.sendall(part)
                self._left -= len(part)
        except paramiko.SSHException as error:
            raise EOFError from error

    def _next_batch(self) -> None:
        self._link.round_trip()
        began, self._began = self._began, time.monotonic()
        growth = min(self._seconds / (self._began - began), 4)
        self._batch = self._left = max(int(self._batch * growth), self.LEAST_BYTES)
