"""TCP ports on loopback."""

import socket


def reserve_port():
    """A socket that keeps others off a port, yet lets a server with SO_REUSEADDR listen on it."""
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.bind(("127.0.0.1", 0))
    return sock


def free_port():
    """For a server that cannot share a reserved one."""
    with reserve_port() as reserved:
        return reserved.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
