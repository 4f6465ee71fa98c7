"""Finds ports to listen on, and tries whether others' ports can be reached."""

from __future__ import annotations

import os
import socket

from . import StepError

# Below the range that Linux gives to outgoing connections, so a port stays free across a restart.
FIRST, LAST = 20000, 32000
CONNECT_SECONDS = 3.0


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("", port))
        except OSError:
            return False
    return True


def reserve(start: int | None = None) -> int:
    """A free port, which no other caller is given for a minute."""
    start = start or FIRST + int.from_bytes(os.urandom(2), "big") % (LAST - FIRST)
    for port in range(start, start + 500):
        try:
            _leave_in_time_wait(port)
        except OSError:
            continue
        return port
    raise StepError(f"no port from {start} up is free. Check that the loopback interface is up")


def _leave_in_time_wait(port: int) -> None:
    """Then a plain bind fails, as the next caller's will, and a server's with SO_REUSEADDR succeeds."""
    with socket.socket() as listener:
        listener.bind(("", port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.listen(1)
        with socket.create_connection(("127.0.0.1", port), CONNECT_SECONDS):
            listener.accept()[0].close()


def why_unreachable(host: str, port: int, tls: bool = False, authority: str | None = None) -> str | None:
    try:
        with socket.create_connection((host, port), CONNECT_SECONDS) as connection:
            if tls:
                import ssl

                context = ssl.create_default_context(cadata=authority)
                context.wrap_socket(connection, server_hostname=host).close()
    except (OSError, UnicodeError) as error:
        return str(error)
    return None


def try_all(hosts: list[str], port: int, tls: bool, authority: str | None) -> list[str | None]:
    """For each host, why it cannot be reached."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(lambda host: why_unreachable(host, port, tls, authority), hosts))
