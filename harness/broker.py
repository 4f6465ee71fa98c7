import queue
import subprocess
from contextlib import contextmanager

from agent_node.control.connection import Connection
from agent_node.settings import BrokerAccess
from harness.ports import free_port, is_listening
from harness.requirements import require
from harness.waiting import wait_for


class Mosquitto:
    """A real broker on loopback that anyone may use."""

    def __init__(self, folder, settings=""):
        require("mosquitto")
        port = free_port()
        self.access = BrokerAccess("127.0.0.1", port, "edgebed/test")
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n{settings}"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = ["env", "PATH=/usr/sbin:/usr/bin:/usr/local/sbin", "mosquitto", "-c", self._config]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.access.port))

    def kill(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def client(self, *subscriptions, handler=None):
        """A connection; unless there is a handler, what it hears is queued in its `inbox`."""
        inbox = queue.Queue()
        topics = [f"{self.access.prefix}/{topic}" for topic in subscriptions or ["nothing"]]
        connection = Connection(self.access, topics, handler or (lambda *message: inbox.put(message)))
        connection.inbox = inbox
        connection.start()
        try:
            assert connection.connected.wait(30)
            yield connection
        finally:
            connection.stop()
