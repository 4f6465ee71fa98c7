"""The private broker and a user's own, against real Mosquitto."""

import contextlib
import os
import queue
import statistics
import subprocess
import sys
import time
from dataclasses import replace

import psutil
import pytest
from paho.mqtt import client as mqtt

from agent_node import wire
from agent_node.control.connection import Connection
from agent_node.topics import Topics
from emulation.linux.process import wait_until
from harness.requirements import require
from orchestrator.provision.on_node import ports
from orchestrator.provision.programs import find_program
from orchestrator.provision.services import certificates
from orchestrator.provision.services.broker import PrivateBroker
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.state import State

TOPICS = Topics("edgebed")


@pytest.fixture
def broker(tmp_path):
    require("mosquitto")
    state = State(folder=tmp_path)
    made = PrivateBroker(state, ["a", "b"])
    made.ensure(None, [], dry_run=False)
    Daemons(state).wait("broker")
    yield made
    Daemons(state).stop("broker")


@contextlib.contextmanager
def connected(access, *subscriptions):
    inbox = queue.Queue()
    connection = Connection(access, list(subscriptions), lambda *message: inbox.put(message[:3]))
    connection.start()
    try:
        assert wait_until(lambda: connection.connected.is_set() or connection.refusal, 30)
        yield connection, inbox
    finally:
        connection.stop()


def refusal(access):
    client, answers = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client.username_pw_set(access.username, access.password)
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(str(reason))
    client.connect(access.host, access.port)
    assert wait_until(lambda: client.loop(0.1) is None or answers, 30)
    client.disconnect()
    return answers[0]


def test_each_node_has_a_password_of_its_own(broker):
    a, b = broker.access("a"), broker.access("b")
    assert refusal(a) == "Success"
    assert refusal(replace(a, password=b.password)) == "Not authorized"
    assert refusal(replace(a, username=None, password=None)) == "Not authorized"


def test_a_node_reads_and_writes_only_its_own_topics(broker):
    empty = wire.encode({})
    with (
        connected(broker.access(), "edgebed/#") as (orchestrator, seen),
        connected(broker.access("a"), "edgebed/#") as (node, received),
    ):
        for topic in TOPICS.up(1, "x"), TOPICS.peers(1, "x"), TOPICS.down(1, "x"), TOPICS.up(0, "own"):
            node.publish(topic, empty)
        assert seen.get(timeout=30) == ("up", 0, "own")
        for topic in TOPICS.down(1, "x"), TOPICS.up(1, "x"), TOPICS.down(0, "own"):
            orchestrator.publish(topic, empty)
        assert received.get(timeout=30) == ("down", 0, "own")


@pytest.mark.timing
def test_small_messages_do_not_wait_for_nagle(broker):
    """Two messages each way: with Nagle the second waits 40 ms for the first one's acknowledgement."""
    trips, empty = [], wire.encode({})
    with (
        connected(broker.access(), TOPICS.up("+", "#")) as (orchestrator, seen),
        connected(broker.access("a"), TOPICS.down(0, "#")) as (node, received),
    ):
        for _ in range(30):
            began = time.perf_counter()
            for sender, topic, inbox in (
                (node, TOPICS.up(0, "x"), seen),
                (orchestrator, TOPICS.down(0, "x"), received),
            ):
                sender.publish(topic, empty)
                sender.publish(topic, empty)
                inbox.get(timeout=30), inbox.get(timeout=30)
            trips.append(time.perf_counter() - began)
    assert statistics.median(trips) < 0.03


def as_a_plain_user(made, verb, *arguments):
    """Root becomes one in a user namespace, and can still read this checkout."""
    prefix = ["unshare", "--map-user=1234", "--map-group=1234"] if os.geteuid() == 0 else []
    command = [*prefix, sys.executable, "-m", "orchestrator", verb, made.path, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_secrets_stay_out_of_output_logs_command_lines_and_others_reach(bed):
    made = bed({"a": {"kind": "local", "onnxruntime": False}})
    shown = [
        as_a_plain_user(made, *words) for words in (["deploy", "--json"], ["status", "--json"], ["logs"])
    ]
    texts = [done.stdout + done.stderr for done in shown]
    texts += [" ".join(process.cmdline()) for process in made.processes()]
    state = made.state()
    broker = PrivateBroker(state, ["a"])
    for secret in state.secret, state.token, broker.access().password, broker.access("a").password:
        assert not any(secret in text for text in texts)
        files = [
            path
            for path in state.folder.rglob("*")
            if path.is_file() and secret.encode() in path.read_bytes()
        ]
        assert all(path.stat().st_mode & 0o077 == 0 for path in files)
    listening = [c for p in made.processes() for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert [connection.laddr.ip for connection in listening] == ["127.0.0.1"] * 3


def test_a_users_own_broker_with_tls_and_logins(bed, tmp_path, monkeypatch):
    require("mosquitto_passwd")
    certificates.certify_broker(tmp_path, ["127.0.0.1"])
    port = ports.reserve()
    (tmp_path / "logins").write_text("me:first secret\nboard:second secret\n")
    subprocess.run(["mosquitto_passwd", "-U", tmp_path / "logins"], check=True)
    listener = f"listener {port} 127.0.0.1\ncertfile broker.crt\nkeyfile broker.key\n"
    (tmp_path / "own.conf").write_text(f"user root\npassword_file logins\n{listener}")
    monkeypatch.setenv("MINE", "first secret")
    monkeypatch.setenv("BOARDS", "second secret")
    own = {"host": "127.0.0.1", "port": port, "username": "me", "password_env": "MINE", "tls": True}
    nodes = {"a": {"kind": "local", "onnxruntime": False}}
    command = [find_program("mosquitto", "mosquitto"), "-c", "own.conf"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as mosquitto:
        try:
            assert wait_until(lambda: ports.why_unreachable("127.0.0.1", port) is None, 30)
            made = bed(nodes, broker=own)
            assert "certificate verify failed" in made.command("deploy", status=1).stderr
            own |= {"ca_file": str(tmp_path / "authority.crt")}
            own |= {"logins": {"a": {"username": "board", "password_env": "BOARDS"}}}
            made.write(nodes, broker=own).deploy()
            status = made.status()
            assert status["nodes"]["a"]["broker_connected"] and list(status["services"]) == ["origin"]
            made.command("down")
            assert mosquitto.poll() is None
        finally:
            mosquitto.terminate()
        assert "u'board'" in mosquitto.stderr.read()
