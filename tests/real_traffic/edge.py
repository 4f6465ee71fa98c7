"""Two agents before a stock nginx, with a log on each side that Edgebed did not write."""

import http.client
import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple
from unittest import mock
from urllib.parse import urlsplit

from harness.command import orchestrator, write_yaml
from harness.nginx import nginx
from harness.ports import reserve_port
from harness.requirements import require
from harness.waiting import wait_for
from orchestrator.provision.state import State
from tests.real_traffic.recording import Recording
from tests.real_traffic.relay import relay

DAY = 86400
_ORIGIN = """
include /etc/nginx/mime.types; sendfile on; root {www};
log_format plain '$request_uri $status $body_bytes_sent';
server {{ listen 127.0.0.1:{port}; access_log access.log plain; {locations} }}
server {{ listen 127.0.0.1:{unlogged_port}; {locations} }}
"""


class Delivery(NamedTuple):
    """A line of the origin's log."""

    path: str
    status: int
    sent: int


def fetch(url, method="GET", body=None, **headers):
    """The response, with its `body` read and its X-Cache as `source`."""
    parts = urlsplit(url)
    fields = {name.replace("_", "-"): value for name, value in headers.items()}
    with closing(http.client.HTTPConnection(parts.netloc, timeout=120)) as connection:
        connection.request(method, parts.path, body, fields)
        response = connection.getresponse()
        response.body, response.source = response.read(), response.getheader("X-Cache")
    return response


def run_client(*command, **options):
    """Its output. It inherits no proxy, index or other setting from the environment."""
    environment = {"PATH": os.environ["PATH"], **options.pop("env", {})}
    done = subprocess.run(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
        **options,
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


class Edge(ExitStack):
    """`a` and `b` are the agents' URLs, by way of relays, and `agents` has both without.

    `direct` is the origin's, and leaves no log.
    """

    def __init__(self, folder, locations, cache):
        super().__init__()
        self.folder, self.www, self._locations, self._cache = folder, folder / "www", locations, cache
        self.inventory, self._exchanges = folder / "inventory.yaml", []
        self._environment = os.environ | {"XDG_STATE_HOME": str(folder / "state")}
        self._origin_log = folder / "nginx/access.log"

    def open(self):
        require("nginx", "mosquitto")
        self.www.mkdir()
        self._ports = [self.enter_context(reserve_port()).getsockname()[1] for _ in range(2)]
        url, self.direct = (f"http://127.0.0.1:{port}" for port in self._ports)
        self._origin = self.enter_context(ExitStack())
        self._start_origin()
        defaults, origin = {"kind": "local", "cache": self._cache}, {"url": url, "methods": "all"}
        write_yaml(self.inventory, {"defaults": defaults, "nodes": {"a": {}, "b": {}}, "origin": origin})
        self.callback(self.command, "down", self.inventory, status=None)
        nodes = json.loads(self.command("deploy", self.inventory, "--json").stdout)["nodes"]
        agents = {name: ("127.0.0.1", urlsplit(nodes[name]["url"]).port) for name in "ab"}
        self.agents = [nodes[name]["url"] for name in "ab"]
        self._relays = [self.enter_context(relay(*each, self._exchanges)) for each in agents.items()]
        self.a, self.b = (each.url for each in self._relays)
        return self

    def command(self, *arguments, **options):
        return orchestrator(*arguments, env=self._environment, **options)

    def publish(self, path, content, age=DAY):
        """Stock nginx states no lifetime, so a file is fresh for a tenth of its age."""
        file, draft = self.www / path.lstrip("/"), self.folder / uuid.uuid4().hex
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        os.utime(draft, (time.time() - age,) * 2)
        draft.replace(file)
        return content

    def exchanges(self, prefix="/", node=None):
        return [
            each for each in self._exchanges if each.path.startswith(prefix) and node in (None, each.node)
        ]

    def deliveries(self, prefix="/"):
        # nginx logs a response after sending it, but before its one worker takes another request.
        fetch(self.direct, "HEAD")
        lines = map(str.split, self._origin_log.read_text().splitlines())
        return [
            Delivery(path, int(status), int(sent)) for path, status, sent in lines if path.startswith(prefix)
        ]

    def await_directory(self, holder=None, other=None):
        """Until `other`, by default b, knows all that `holder` holds.

        Updates keep their order, so a marker's arrival shows that.
        """

        def has_marker_arrived():
            path = f"/markers/{uuid.uuid4().hex}"
            self.publish(path, b"marker")
            fetch((holder or self.a) + path)
            time.sleep(0.3)
            return fetch((other or self.b) + path).source == "peer"

        wait_for(has_marker_arrived)

    @contextmanager
    def origin_down(self):
        self._origin.close()
        try:
            yield
        finally:
            self._start_origin()

    @contextmanager
    def field_campaign(self, **keys):
        """Under `lru` unless the playbook's `keys` say otherwise, from empty caches and logs.

        The Recording is filled when the block ends.
        """
        out = self.folder / f"field-{uuid.uuid4().hex}"
        playbook = write_yaml(
            self.folder / "field.yaml", {"field": {"duration": "1h"}, "policies": ["lru"], **keys}
        )
        command = [sys.executable, "-m", "orchestrator", "run", self.inventory, playbook, "--out", out]
        said, recording = out.with_suffix(".log"), Recording()
        with (
            said.open("w") as log,
            subprocess.Popen([*command, "--no-report"], env=self._environment, stdout=log, stderr=log) as run,
        ):
            try:
                wait_for(lambda: self._are_recording() or run.poll() is not None)
                assert run.poll() is None, said.read_text()
                self._exchanges.clear()
                self._origin_log.write_text("")
                yield recording
                wait_for(lambda: not any(each.connections for each in self._relays))
                self.command("stop", out, "--no-report", status=None)
                run.wait(120)
            finally:
                run.kill()
        assert (out / "summary.json").exists(), said.read_text()
        recording.read(out, self.exchanges(), self.deliveries())

    def simulate(self, trace, **keys):
        """The summary of its replay under `lru`."""
        out = self.folder / f"replay-{uuid.uuid4().hex}"
        playbook = write_yaml(
            self.folder / "replay.yaml", {"workload": {"trace": str(trace)}, "policies": ["lru"], **keys}
        )
        self.command("simulate", self.inventory, playbook, "--out", out, "--no-report", status=None)
        return json.loads((out / "summary.json").read_text())["runs"][0]

    def _are_recording(self):
        with mock.patch.dict("os.environ", self._environment):
            token = State.of(self.inventory, False).token
        healths = [fetch(f"{url}/_edgebed/health", Authorization=f"Bearer {token}") for url in self.agents]
        return all(json.loads(health.body)["field"]["is_recording"] for health in healths)

    def _start_origin(self):
        port, unlogged_port = self._ports
        locations = self._locations.replace("DIRECT", self.direct)
        http = _ORIGIN.format(www=self.www, port=port, unlogged_port=unlogged_port, locations=locations)
        self._origin.enter_context(nginx(self._origin_log.parent, http, port))
