"""Today's agent, on the settings and the cache that a release left on a node."""

import socket
import time
from email.utils import parsedate_to_datetime

import pytest

from harness.requirements import require
from harness.waiting import wait_for
from tests.release.fixtures import StoredTestbed, read_json
from tests.release.web import fetch, health, serving, serving_module, sha256


@pytest.fixture
def bed(release, tmp_path):
    return StoredTestbed(release, "cache", tmp_path)


@pytest.fixture
def agent(bed):
    """The URL of node b. Its broker is there, with the release's logins; its origin refuses all."""
    require("mosquitto")
    path = bed.home("b") / "current/settings.json"
    settings = read_json(path)
    broker = ["sh", "-c", "PATH=$PATH:/usr/sbin:/sbin exec mosquitto -c broker.conf"]
    with socket.socket() as origin:
        origin.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        origin.bind(tuple(bed.expected["origin"]))
        with (
            serving(settings["broker"]["port"], *broker, cwd=bed.state),
            serving_module(settings["port"], "agent_node", path) as url,
        ):
            yield url


def test_the_agent_starts_from_the_settings_and_logs_in_to_its_broker(bed, agent):
    token, released = bed.expected["token"], bed.expected["status"]["nodes"]["b"]
    wait_for(lambda: health(agent, token)["broker_connected"], 30)
    found = health(agent, token)
    assert (agent, found["name"]) == (released["url"], "b")
    assert (found["capacity"], found["release"]) == (released["capacity"], released["release"])


def test_cached_objects_are_hits_while_the_origin_is_gone(bed, agent):
    objects = bed.expected["objects"]
    del objects["stale"]
    age = time.time() - parsedate_to_datetime(bed.expected["date"]).timestamp()
    if age < 2:  # An object with a lifetime is dropped by a clock that is earlier than its arrival.
        del objects["fresh"]
    for key, stored in objects.items():
        response = fetch(agent, key)
        assert (response.status, response.headers["X-Cache"]) == (200, "local"), key
        assert sha256(response.body) == stored["sha256"], key
        assert {name: response.headers[name] for name in stored["headers"]} == stored["headers"]
        if key == "fresh":
            assert int(response.headers["Age"]) >= age - 5
    assert fetch(agent, "stale").status == 502
    assert health(agent, bed.expected["token"])["counters"]["damaged_files"] == 0
