"""Testbeds as they are on disk while they are up, with their nodes' settings, caches and spools."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil

from harness.command import orchestrator, write_yaml
from harness.waiting import wait_for
from orchestrator import Results
from tests.release.fixtures import read_json, state_name
from tests.release.web import Origin, fetch, health, sha256
from tests.release.writing.keeping import keep_archive, keep_expected, keep_folder
from tests.support.boards import Lab

LOCAL = {"kind": "local", "cache": "1MiB"}
SERVED = "local", "peer", "origin"
HEADERS = {
    "Content-Type": "video/mp4",
    "ETag": '"first"',
    "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT",
    "Content-Language": "fr",
}
OBJECTS = {
    "clip.mp4": (bytes(range(256)) * 4, HEADERS),
    "caf%C3%A9/a%20b.txt?v=2": (b"a key with a query", {"Content-Type": "text/plain; charset=utf-8"}),
    "large.bin": (bytes(range(251)) * 400, {}),  # over 64 KiB, which is checked in another way
    "fresh": (b"for sixty years", {"Cache-Control": "max-age=1900000000"}),
    "stale": (b"for five seconds", {"Cache-Control": "max-age=5"}),
}


class Deployed:
    def __init__(self, target, inventory):
        self.target, self.inventory = target, inventory
        self.state = Path("state/edgebed", state_name(inventory))
        self.status = json.loads(orchestrator("status", inventory, "--json").stdout)
        self.urls = {name: node["url"] for name, node in self.status["nodes"].items()}
        self.record = read_json(self.state / "state.json")
        self.homes = {node["name"]: node["home"] for node in self.record["nodes"].values()}
        self.token = read_json(min(self.state.glob("nodes/*/current/settings.json")))["token"]

    def visit(self, node, key):
        """What a client sees."""
        response = fetch(self.urls[node], key)
        assert response.status == 200
        seen = {"node": node, "key": key, "size": len(response.body), "outcome": response.headers["X-Cache"]}
        via = response.headers["X-Edgebed-Via"]
        return seen | {"via": via and list(self.urls)[int(via)]}

    def keep(self, *paths, left_out=("*/bundles/*",), **expected):
        name = f"testbed-{self.inventory.stem}"
        keep_archive(self.target, name, [self.inventory, self.state, *paths], left_out)
        ports = [node["port"] for node in self.record["nodes"].values() if node["kind"] == "local"]
        ports += self.record["ports"].values()
        facts = {"status": self.status, "ports": ports, "homes": self.homes, "token": self.token}
        keep_expected(self.target, name, facts | expected)


@contextmanager
def deployed(target, name, **inventory):
    path = write_yaml(Path(f"{name}.yaml"), inventory)
    try:
        orchestrator("deploy", path)
        yield Deployed(target, path)
    finally:
        orchestrator("down", path, "--purge")


def node_cache(target):
    # A url origin names the cached files, so tests must use the same: an address that nothing else does.
    with (
        Origin(OBJECTS, ("127.83.0.1", 18080)) as origin,
        deployed(target, "cache", nodes={"a": LOCAL, "b": LOCAL}, origin={"url": origin.url}) as bed,
    ):
        for key in OBJECTS:
            bed.visit("b", key)
        wait_for(lambda: health(bed.urls["b"], bed.token)["objects"] == len(OBJECTS))
        objects = {key: {"sha256": sha256(body), "headers": head} for key, (body, head) in OBJECTS.items()}
        date = fetch(bed.urls["b"], "fresh").headers["Date"]
        bed.keep(origin=origin.server_address, objects=objects, date=date)


def agent_to_upgrade(target):
    """With the agent's code, as a deploy leaves it on a node."""
    Path("files").mkdir()
    Path("files/clip").write_bytes(b"from the origin's folder")
    with deployed(target, "upgrade", nodes={"a": LOCAL}, origin={"folder": "files"}) as bed:
        bed.visit("a", "clip")
        wait_for(lambda: health(bed.urls["a"], bed.token)["objects"])
        bed.keep(left_out=(), objects={"clip": {"sha256": sha256(Path("files/clip").read_bytes())}})


def field_journal_and_spools(target):
    """A field campaign is killed. What its nodes served before has been collected; they hold the rest."""
    playbook = write_yaml(Path("field-playbook.yaml"), {"field": {"duration": "10s"}, "policies": ["lru"]})
    with (
        Origin(OBJECTS, ("127.83.0.2", 18080)) as origin,
        deployed(target, "field", nodes={"a": LOCAL, "b": LOCAL}, origin={"url": origin.url}) as bed,
    ):
        clip, query, large, fresh, _ = OBJECTS
        command = ["run", bed.inventory, playbook, "--out", "field", "--no-report"]
        with subprocess.Popen([sys.executable, "-m", "orchestrator", *command]) as campaign:
            wait_for(_nodes_in_view)
            journalled = [bed.visit("a", clip), bed.visit("a", query), bed.visit("a", clip)]
            wait_for(lambda: fetch(bed.urls["b"], clip, method="HEAD").headers["X-Cache"] == "peer")
            journalled.append(bed.visit("b", clip))
            wait_for(lambda: sum(node[outcome] for node in _nodes_in_view() for outcome in SERVED) == 4)
            campaign.kill()
        spooled = [bed.visit(*visit) for visit in [("a", large), ("b", fresh), ("b", query), ("a", clip)]]
        for agent in (psutil.Process(node["pid"]) for node in bed.status["nodes"].values()):
            agent.terminate()
            agent.wait(60)
        keep_folder(target, Path("field"))
        bed.keep(origin=origin.server_address, journalled=journalled, spooled=spooled)
        orchestrator(*command)
        # Later readings of the nodes' clocks refine the times, and objects are numbered as they come.
        requests = Results("field").series(0).drop_columns(["started", "time", "object"])
        assert len(requests) == len(journalled + spooled)
        keep_expected(target, "field", requests.to_pylist())


def _nodes_in_view():
    progress = Path("field/progress.json")
    return read_json(progress)["nodes"] if progress.exists() else []


def every_kind_of_node(target):
    lab = Lab(Path("lab").absolute())
    try:
        board = lab.add("pi")
        nodes = {"dev": LOCAL, "pi": lab.node("pi"), "box": {"kind": "container", "cpus": 1}}
        sections = {"defaults": {"onnxruntime": False}, "links": {"peer": {"rtt": "4ms"}}}
        with deployed(target, "mixed", nodes=nodes, origin={"folder": "files"}, **sections) as bed:
            ignored = shutil.ignore_patterns("bundles")
            shutil.copytree(board.home, "board-home", symlinks=True, ignore=ignored)
            logs = {name: orchestrator("logs", bed.inventory, name).stdout for name in nodes}
            bed.keep("board-home", logs=logs)
    finally:
        lab.close()


WRITERS = [node_cache, agent_to_upgrade, field_journal_and_spools, every_kind_of_node]
