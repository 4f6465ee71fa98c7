import logging
import time

import pytest

from agent_node.store import expiry
from tests.support.http_bench import Agents, Loop, ScriptedServer


@pytest.fixture
def loop(request, caplog):
    """Fails the test if anything on the loop raised, or logged an error."""
    loop = Loop(getattr(request, "param", "uvloop"))
    yield loop
    loop.stop()
    assert not loop.errors
    assert not [
        record.getMessage() for record in caplog.get_records("call") if record.levelno >= logging.ERROR
    ]


@pytest.fixture
def scripted():
    servers = []

    def make(**options):
        servers.append(ScriptedServer(**options))
        return servers[-1]

    yield make
    for server in servers:
        server.stop()


@pytest.fixture
def origin(scripted):
    return scripted()


@pytest.fixture
def launch(origin, loop, tmp_path):
    made = []

    def launch(nodes=1, origin_url=None, **options):
        made.append(Agents(loop, tmp_path, origin_url or origin.url, nodes, **options))
        for node in range(nodes):
            made[-1].start(node)
        return made[-1]

    yield launch
    for agents in made:
        agents.close()


@pytest.fixture
def agent(launch):
    return launch()


@pytest.fixture
def clock(monkeypatch):
    """Adds `steady` and `wall` seconds to those clocks."""

    class Offsets:
        steady = wall = 0

    steady, wall = time.clock_gettime, time.time
    monkeypatch.setattr(expiry.time, "clock_gettime", lambda kind: steady(kind) + Offsets.steady)
    monkeypatch.setattr(expiry.time, "time", lambda: wall() + Offsets.wall)
    return Offsets
