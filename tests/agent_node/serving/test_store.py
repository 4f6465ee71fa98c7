"""The files: held within capacity, kept over restarts, and never served when they are wrong."""

import http.client
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from agent_node.store.files import NewerStore
from harness.content import KIB, MIB, content
from harness.disks import small_disk
from harness.slow_client import slow_client


def overwrite(path, offset=-20):
    with open(path, "r+b") as file:
        file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
        file.write(b"rot!")


def overwrite_keeping_times(path):
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:
        overwrite(path)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


DAMAGE = {
    "body": overwrite,
    "body, with times put back": overwrite_keeping_times,
    "header": lambda path: overwrite(path, path.read_bytes().index(b"Date")),
    "truncated": lambda path: os.truncate(path, path.stat().st_size - 1),
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "deleted": Path.unlink,
    "folder deleted": lambda path: shutil.rmtree(path.parent.parent),
}


@pytest.mark.parametrize("size", [1000, 200 * KIB])
@pytest.mark.parametrize("when", ["running", "down", "asked by a peer"])
def test_a_damaged_file_is_never_served(launch, origin, size, when):
    agents = launch(2)
    for number, (name, damage) in enumerate(DAMAGE.items()):
        key, before = str(number), set(agents.files())
        body = origin.serve(key, content(size, number))
        agents.get(key)
        [path] = set(agents.files()) - before
        if when == "down":
            agents.stop()
        damage(path)
        if when == "down":
            agents.start()
        got = agents.get(key, node=int(when == "asked by a peer"))
        assert (got.source, got.body) == ("origin", body), name
        agents.loop.call(agents.services[0].use, agents.core(), keep_files=False)
    origin.serve("after", b"x")
    assert [agents.get("after").body for _ in range(3)] == [b"x"] * 3
    assert "after" in agents.held()


@pytest.mark.parametrize("size", [1000, 200 * KIB])
def test_swapped_files_are_not_served_and_touched_ones_are(agent, origin, size):
    bodies = {key: origin.serve(key, content(size, key)) for key in "ab"}
    agent.get("a"), agent.get("b")
    for path in agent.files():
        path.chmod(0o400)
    assert [agent.get(key).source for key in "ab"] == ["local"] * 2
    first, second = agent.files()
    first.replace(second)
    assert {key: agent.get(key).body for key in "ab"} == bodies
    assert agent.count("damaged_files") == 2


def test_a_file_overwritten_while_it_is_sent_ends_the_transfer(launch, origin):
    agents = launch(capacity=30 * MIB)
    origin.serve("a", bytes(20 * MIB))
    agents.get("a")
    slow = slow_client(agents.ports[0], "a").getresponse()
    overwrite(agents.files()[0])
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        slow.read()


def test_the_store_survives_a_restart(agent, origin):
    bodies = {f"d/{size}?x": content(size) for size in (0, 10, 300 * KIB)}
    for key, body in bodies.items():
        origin.serve(key, body, "Content-Type: a/b")
        agent.get(key)
    agent.stop()
    cache = agent.files()[0].parent.parent
    (cache / "arriving" / "7").write_bytes(b"left by kill -9")
    (cache / "objects" / "stray").write_bytes(b"?")
    agent.start()
    assert (len(agent.files()), agent.files("arriving")) == (3, [])
    for key, body in bodies.items():
        got = agent.get(key)
        assert (got.source, got.headers["Content-Type"], got.body) == ("local", "a/b", body)


def test_a_restart_with_a_smaller_cache_or_another_origin(launch, origin, scripted):
    first = launch(capacity=1000)
    for key in "abcd":
        origin.serve(key, content(300))
        first.get(key)
        assert len(first.files()) <= 3
    first.stop()
    smaller = launch(capacity=700)
    assert len(smaller.files()) == len(smaller.held()) == 2
    smaller.stop()
    assert launch(origin_url=scripted().url).files() == []


def test_a_newer_store_is_refused_and_left_alone(agent, origin):
    origin.serve("a", b"x")
    agent.get("a")
    agent.stop()
    (agent.files()[0].parent.parent / "format").write_text("3\n")
    with pytest.raises(NewerStore, match=r"format 3.*deploy a newer release"):
        agent.start()
    assert len(agent.files()) == 1


@pytest.fixture
def card(tmp_path):
    """A real file system of 1 MiB under node 0."""
    with small_disk(tmp_path / "n0") as folder:
        yield folder


def test_a_full_card(card, launch, origin):
    agents = launch(capacity=3 * MIB)
    bodies = {key: origin.serve(key, content(size)) for key, size in (("a", 600 * KIB), ("b", 2800 * KIB))}
    assert {key: agents.get(key).body for key in "abb"} == bodies
    assert (agents.held(), agents.files("arriving"), agents.count("store_errors")) == (["a"], [], 2)
    origin.serve("c", b"fits")
    agents.get("c")
    assert [agents.get(key).source for key in "ac"] == ["local"] * 2


def test_a_read_only_card(card, launch, origin):
    agents = launch(capacity=300 * KIB)
    bodies = {key: origin.serve(key, content(200 * KIB, key)) for key in "ab"}
    agents.get("a")
    agents.stop()
    subprocess.run(["mount", "-o", "remount,ro", card], check=True)
    agents.start()
    responses = [agents.get(key) for key in "abba"]
    assert [got.body for got in responses] == [bodies[key] for key in "abba"]
    assert [got.source for got in responses] == ["local", "origin", "origin", "local"]
    assert agents.count("store_errors") == 2
    subprocess.run(["mount", "-o", "remount,rw", card], check=True)
    assert [agents.get("b").source for _ in range(2)] == ["origin", "local"]
