import http.client
import socket

from harness.content import KIB


def slow_client(port, key, headers=None):
    """Has asked, and takes next to nothing until its response is read."""
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.sock = socket.socket()
    connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 128 * KIB)
    connection.sock.settimeout(60)
    connection.sock.connect(("127.0.0.1", port))
    connection.request("GET", "/" + key, headers=headers or {})
    return connection
