"""Byte streams to an sshd: a socket, or a ProxyCommand."""

import contextlib
import errno
import socket
import subprocess
import tempfile
import threading

import psutil

from orchestrator.provision.ssh.config import SILENT_SECONDS, Hop


def connect(hop: Hop, patience: float) -> socket.socket:
    places = socket.getaddrinfo(hop.hostname, hop.port, hop.family, socket.SOCK_STREAM)
    failure = OSError("it has no address")
    for family, kind, _, _, place in places:
        stream = socket.socket(family, kind)
        try:
            if source := hop.bind_address or _address_of(hop.bind_interface, family):
                stream.bind(socket.getaddrinfo(source, 0, family, kind)[0][4])
            stream.settimeout(min(patience, SILENT_SECONDS / len(places)))
            stream.connect(place)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            stream.close()
            failure = error
        else:
            return stream
    raise failure


def is_stranded(stream: object) -> bool:
    """This machine has lost the socket's address, and reaches the other end from a new one."""
    if not isinstance(stream, socket.socket) or stream.family == socket.AF_UNIX:  # that is a ProxyCommand
        return False
    with contextlib.suppress(OSError), socket.socket(stream.family, socket.SOCK_DGRAM) as probe:
        own, _, *scope = stream.getsockname()
        try:
            probe.bind((own, 0, *scope))
        except OSError as error:
            probe.connect(stream.getpeername())  # sends nothing, and fails while there is no network
            return error.errno == errno.EADDRNOTAVAIL
    return False


def _address_of(interface: str | None, family: int) -> str | None:
    if interface is None:
        return None
    addresses = [each.address for each in psutil.net_if_addrs().get(interface, []) if each.family == family]
    if not addresses:
        raise OSError(f"the BindInterface {interface} has no address")
    return str(min(addresses, key=lambda address: address.startswith("fe80:")))


class Proxy(socket.socket):
    """A socket to a ProxyCommand. paramiko's own blocks in a write for good, and misses the program's end."""

    def __init__(self, command: str) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(fileno=ours.detach())
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the program)
        self.last_words = ""
        with theirs:
            end = theirs.fileno()
            line = f"trap '' INT; exec {command}"  # the clean-up after Ctrl-C still needs it
            self._program = subprocess.Popen(line, shell=True, stdin=end, stdout=end, stderr=self._errors)
        self._closing = threading.Lock()

    def close(self) -> None:
        super().close()
        with self._closing:
            if self._errors.closed:
                return
            self._program.terminate()
            try:
                self._program.wait(1)
            except subprocess.TimeoutExpired:
                self._program.kill()
                self._program.wait()
            with self._errors as errors:
                errors.seek(0)
                self.last_words = "; ".join(errors.read().decode(errors="replace").strip().splitlines()[-2:])
