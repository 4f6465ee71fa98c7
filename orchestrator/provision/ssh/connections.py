"""Logs in to hosts, and shares the connections among all that go to a host or through it."""

import contextlib
import logging
import random
import re
import threading
import time
from collections import defaultdict
from typing import Any

import paramiko

from orchestrator.provision.shell import NodeError, Unreachable
from orchestrator.provision.ssh import streams
from orchestrator.provision.ssh.absences import Absences
from orchestrator.provision.ssh.config import Hop
from orchestrator.provision.ssh.keys import HostKeyCheck
from orchestrator.provision.ssh.link import BROKEN, Link

# paramiko logs a traceback for each error that it also raises.
logging.getLogger("paramiko").addHandler(logging.NullHandler())
logging.getLogger("paramiko").propagate = False

LOGINS_AT_ONCE = 6  # for each sshd; by default it drops some past ten
ATTEMPTS = 7
CHECK_IT = "Check its power, its sshd and its `host`"


class _TurnedAway(Unreachable):
    """sshd hung up at once, as it does when more log in than its MaxStartups allows."""


class Connections:
    """One connection to each host, and more where its MaxSessions is too few for the commands under way."""

    def __init__(
        self, *, trust_new: bool = False, remember: bool = True, absences: Absences | None = None
    ) -> None:
        self._trust_new, self._remember = trust_new, remember
        self._absences = absences or Absences()
        self._links: list[Link] = []  # also those that are logging in; a jump host comes before its boards
        self._ready: dict[Hop, list[Link]] = defaultdict(list)
        self._failed: dict[Hop, tuple[float, NodeError]] = {}
        self._locks: dict[Hop, threading.RLock] = defaultdict(threading.RLock)
        self._doors: dict[object, threading.Semaphore] = {}
        self._listing = threading.Lock()
        self._closed = False

    def get(self, hop: Hop) -> Link:
        asked = time.monotonic()
        with self._locks[hop]:
            return next(iter(self._alive(hop)), None) or self._add(hop, asked)

    def session(self, hop: Hop) -> tuple[Link, paramiko.Channel]:
        asked = time.monotonic()
        with self._locks[hop]:
            for link in self._alive(hop):
                # It may have no session to spare, or the board may have rebooted and forgotten it.
                with contextlib.suppress(*BROKEN):
                    return link, link.open_session()
            link = self._add(hop, asked)
            try:
                return link, link.open_session()
            except BROKEN:
                if not link.is_alive:
                    raise self.loss_of(link) from None
                link.close()
                raise NodeError(f"{hop} allows no session. Raise MaxSessions in its sshd_config") from None

    def loss_of(self, link: Link) -> NodeError:
        """Why a connection has ended."""
        if self._closed:
            return NodeError("interrupted")
        cause = (
            f"it was silent for {link.silent_for:.0f} s" if link.silent_for else "it closed the connection"
        )
        message = f"the connection to {link.hop} broke: {cause}. Check its power and network"
        return Unreachable(message, link.heard.last)

    def close(self) -> None:
        with self._listing:
            self._closed = True
        for link in self._links:
            link.close()

    def _alive(self, hop: Hop) -> list[Link]:
        self._ready[hop] = [link for link in self._ready[hop] if link.is_alive]
        return self._ready[hop]

    def _add(self, hop: Hop, asked: float) -> Link:
        if hop in self._failed and self._failed[hop][0] > asked:
            raise self._failed[hop][1]  # ten boards behind a dead jump host wait for it once
        try:
            link = self._connect(hop)
        except NodeError as error:
            self._failed[hop] = time.monotonic(), error
            raise
        self._ready[hop].append(link)
        return link

    def _connect(self, hop: Hop) -> Link:
        sshd = hop.via, hop.proxy_command, hop.hostname, hop.port
        door = self._doors.setdefault(sshd, threading.Semaphore(LOGINS_AT_ONCE))
        for attempt in range(ATTEMPTS - 1):
            with door, contextlib.suppress(_TurnedAway):
                return self._log_in(hop)
            time.sleep(random.uniform(0.1, 0.3) * 2**attempt)
        with door:
            return self._log_in(hop)

    def _log_in(self, hop: Hop) -> Link:
        if self._closed:
            raise NodeError("interrupted")
        check = HostKeyCheck(hop, self._trust_new, self._remember)
        jump = self._jump_host(hop.via) if hop.via else None
        began, patience = time.monotonic(), self._absences.patience(hop)
        link = Link(
            hop, self._stream_to(hop, jump, patience), patience, lambda: self._absences.note_silence(hop)
        )
        try:
            with self._listing:
                if self._closed:
                    raise NodeError("interrupted")
                self._links = [*(each for each in self._links if not each.is_closed), link]
            link.log_in(check)
        except BaseException as error:
            link.close()
            if self._closed:
                raise NodeError("interrupted") from None
            if link.silent_for or isinstance(error, BROKEN):
                raise _failed_login(link, error, began) from None
            raise
        self._absences.note_greeting(hop, (link.heard.first or began) - began)
        return link

    def _jump_host(self, via: Hop) -> Link:
        try:
            return self.get(via)
        except Unreachable as error:
            raise Unreachable(f"its jump host failed: {error}", error.since) from None
        except NodeError as error:
            raise NodeError(f"its jump host failed: {error}") from None

    def _stream_to(self, hop: Hop, jump: Link | None, patience: float) -> Any:
        began = time.monotonic()
        try:
            if hop.proxy_command:
                return streams.Proxy(hop.proxy_command)
            if jump:
                return jump.open_stream((hop.hostname, hop.port), patience)
            return streams.connect(hop, patience)
        except (*BROKEN, UnicodeError) as error:
            if jump and not jump.is_alive:  # it may only have rebooted
                raise _TurnedAway(f"its jump host failed: {self.loss_of(jump)}", jump.heard.last) from None
            if getattr(error, "code", None) == paramiko.common.OPEN_FAILED_ADMINISTRATIVELY_PROHIBITED:
                raise NodeError(
                    f"its jump host {hop.via} does not forward to it. "
                    f"Check AllowTcpForwarding and PermitOpen there"
                ) from None
            cause = getattr(error, "strerror", None) or getattr(error, "text", None) or error
            if time.monotonic() - began >= patience:
                self._absences.note_silence(hop)
                cause = "timed out"
            through = f" from {hop.via}" if hop.via else ""
            raise Unreachable(f"cannot reach {hop}{through}: {cause}. {CHECK_IT}", began) from None


def _failed_login(link: Link, error: BaseException, began: float) -> NodeError:
    hop, said = link.hop, link.stream.last_words if isinstance(link.stream, streams.Proxy) else ""
    if link.silent_for:
        way = f", through its ProxyCommand{f' ({said})' if said else ''}" if hop.proxy_command else ""
        return Unreachable(f"cannot reach {hop}{way}: its sshd does not respond. {CHECK_IT}", began)
    if isinstance(error, paramiko.ssh_exception.IncompatiblePeer):
        return NodeError(
            f"{hop} shares no algorithm with Edgebed ({error}). In its sshd_config, "
            "allow curve25519-sha256 and aes256-gcm@openssh.com"
        )
    cause = f"its ProxyCommand says: {said}" if said else str(error) or "it closed the connection"
    message = f"the SSH handshake with {hop} failed: {cause}. Check that `ssh` can log in to it"
    is_busy = not hop.proxy_command or not said or re.search("_exchange_id|Connection (closed|reset)", said)
    return (_TurnedAway if is_busy and time.monotonic() - began < hop.timeout else Unreachable)(
        message, began
    )
