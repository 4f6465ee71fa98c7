"""What the agent's benchmarks share: an origin, nginx as a cache, the real daemon in a field run, and wrk."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from agent_node.field.assignment import Assignment, Order, Turn
from agent_node.field.clock import kernel, uptime
from agent_node.policy import Payload
from agent_node.run_spec import RunSpec
from agent_node.settings import AgentSettings
from harness.broker import Mosquitto
from harness.clusters import cluster_of
from harness.content import KIB, MIB, content
from harness.ports import is_listening, reserve_port
from harness.waiting import wait_for
from orchestrator.field.channels import Mqtt
from orchestrator.field.collector import Base, Collector
from orchestrator.field.ledger import FOR_EVER, Ledger
from orchestrator.field.store import Store
from orchestrator.field.timekeeper import Timekeeper
from orchestrator.live.control import Control

RUN = "bench"
FILES = {"4k": content(4 * KIB), "100k": content(100 * KIB), "1m": content(MIB)}
HUGE = 2_500_000_000

NGINX = """
daemon off; pid nginx.pid; error_log stderr error; worker_processes 1; worker_rlimit_nofile 16384; {user}
events {{ worker_connections 8192; }}
http {{
    sendfile on; tcp_nopush on; keepalive_requests 100000000;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
    {http}
}}
"""
# The first part of a path names the file, so there are as many objects as one cares to ask for.
ORIGIN = """
access_log off;
server {{
    listen 127.0.0.1:{port} backlog=4096; root {files}; expires 1d;
    location ~ ^/(\\w+)/ {{ try_files /$1 =404; }}
}}
"""
CACHE = """
access_log access.log combined buffer=64k;
proxy_cache_path cache keys_zone=all:64m max_size={capacity} use_temp_path=off;
upstream origin {{ server 127.0.0.1:{origin}; keepalive 128; keepalive_requests 100000000; }}
server {{
    listen 127.0.0.1:{port} backlog=4096;
    location / {{
        proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";
        proxy_cache all; proxy_cache_valid 200 1d; proxy_buffer_size 16k; proxy_buffers 8 64k;
    }}
}}
"""
# Arguments: the file, how many objects are popular, the share of requests for new objects, a name for those.
WRK = """
local file, popular, new, name, count = nil, 0, 0, nil, 0
function init(args) file, popular, new, name = args[1], tonumber(args[2]), tonumber(args[3]), args[4] end
function request()
    count = count + 1
    local object = math.random() < new and name .. "-" .. count or math.random(popular)
    return wrk.format("GET", "/" .. file .. "/" .. object)
end
function done(summary, latency)
    local e = summary.errors
    print(string.format('{"requests": %d, "errors": %d, "p99": %d}',
        summary.requests, e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end
"""


@dataclass
class Proxy:
    port: int
    process: psutil.Process
    control: Control | None = None

    def cpu_seconds(self) -> float:
        return sum(sum(part.cpu_times()[:2]) for part in (self.process, *self.process.children()))

    def memory_mib(self) -> float:
        return sum(part.memory_info().rss for part in (self.process, *self.process.children())) / MIB

    def peak_memory_mib(self) -> float:
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / KIB


@contextmanager
def _collecting(control: Control, folder: Path) -> Iterator[None]:
    """Stores the agent's records, as a campaign does."""
    ledger, is_over = Ledger(campaign=RUN), threading.Event()
    base = Base(ledger, Store(folder / "collected"), Timekeeper(ledger, 0.0), print, lambda readings: None)
    base.is_left_alone = lambda node: True  # it has no SSH
    collector = Collector("n0", base, Mqtt(control, "n0", 0, RUN), None)
    thread = threading.Thread(target=collector.keep_in_touch, args=[is_over])
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
    for tally in base.store.collected.tallies.values():
        if tally.failure:
            print(tally.failure, file=sys.stderr)


class Rig(ExitStack):
    def __enter__(self) -> "Rig":
        self._folder = Path(self.enter_context(TemporaryDirectory()))
        for name, body in FILES.items():
            (self._folder / name).write_bytes(body)
        with open(self._folder / "huge", "wb") as file:
            file.truncate(HUGE)
        (self._folder / "wrk.lua").write_text(WRK)
        self._rounds = 0
        self.origin = self.enter_context(self._nginx(ORIGIN, files=self._folder))
        return self

    @contextmanager
    def nginx(self, capacity: int) -> Iterator[Proxy]:
        with self._nginx(CACHE, origin=self.origin.port, capacity=capacity) as proxy:
            yield proxy

    @contextmanager
    def agent(self, spec: RunSpec, models: Payload | None = None) -> Iterator[Proxy]:
        """The daemon in field mode, so that every request is recorded and collected."""
        with TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker, reserve_port() as reserved:
            port, path = reserved.getsockname()[1], Path(folder, "settings.json")
            urls = [f"http://127.0.0.1:{port}"], f"http://127.0.0.1:{self.origin.port}"
            settings = AgentSettings(
                0, spec.cluster, "127.0.0.1", port, *urls, broker.access, "t", folder, False
            )
            path.write_text(settings.to_json())
            control = Control(broker.access, 1)
            with _running([sys.executable, "-m", "agent_node", path], port) as process, ExitStack() as stack:
                stack.callback(control.connection.stop)
                control.start()
                wait_for(lambda: control.nodes[0].status)
                turns, orders = [Turn(0.0, FOR_EVER, RUN, empties=True)], {RUN: Order(spec, models or {})}
                assignment = Assignment(RUN, 1, 1, orders, turns, kernel(), -uptime())
                Mqtt(control, "n0", 0, RUN).assign(assignment.encode())
                wait_for(lambda: control.nodes[0].status.run == RUN)
                stack.enter_context(_collecting(control, Path(folder)))
                yield Proxy(port, process, control)

    def wrk(
        self, proxy: Proxy, file: str, seconds: int, new: float = 0, connections: int = 32, popular: int = 32
    ) -> Payload:
        """Asks for popular objects, and with probability `new` for one never asked for before."""
        self._rounds += 1
        options = f"-t1 -c{connections} -d{seconds}s --timeout 30s http://127.0.0.1:{proxy.port}".split()
        script = ["-s", self._folder / "wrk.lua", "--", file, str(popular), str(new), f"r{self._rounds}"]
        result = json.loads(subprocess.check_output(["wrk", *options, *script]).splitlines()[-1])
        if result["errors"]:
            raise SystemExit(f"wrk saw errors: {result}")
        return result

    @contextmanager
    def _nginx(self, template: str, **fields: object) -> Iterator[Proxy]:
        with TemporaryDirectory() as folder, reserve_port() as reserved:
            port, user = reserved.getsockname()[1], "user root;" if os.geteuid() == 0 else ""
            config = NGINX.format(user=user, http=template.format(port=port, **fields))
            Path(folder, "nginx.conf").write_text(config)
            command = ["env", f"PATH={os.environ['PATH']}:/usr/sbin", "nginx", "-e", "stderr"]
            with _running([*command, "-p", folder, "-c", "nginx.conf"], port) as process:
                yield Proxy(port, process)


def one_node(capacity: int, policy: str = "lru") -> RunSpec:
    return RunSpec(cluster_of(1, capacity), policy)


@contextmanager
def _running(command: list, port: int) -> Iterator[psutil.Process]:
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: is_listening(port))
            yield psutil.Process(process.pid)
        finally:
            process.terminate()
