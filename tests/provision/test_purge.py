"""`orchestrator purge`."""

import json
import subprocess
import sys

import psutil
import pytest

from harness.command import write_yaml
from harness.waiting import wait_for
from orchestrator.errors import InputError
from orchestrator.provision.purge_target import read_target
from tests.support.testbeds import CONTENT, curl

ORIGIN = "https://user:pw@origin.invalid/my%20site/"


@pytest.mark.parametrize(
    ("written", "kind", "text"),
    [
        *[(written, "prefix", "") for written in (None, "/", "*", "/*", "http://node.invalid:81", ORIGIN)],
        *[(written, "prefix", "videos/") for written in ("videos/", "/videos/", "videos/*")],
        ("/videos/a*", "prefix", "videos/a"),
        ("videos", "key", "videos"),
        ("//a #1.mp4", "key", "/a #1.mp4"),
        ("a?next=/", "key", "a?next=/"),
        ("a?q=*&b", "key", "a?q=*&b"),
        ("a.mp4?*", "prefix", "a.mp4?"),
        ("HTTP://node.invalid:81/my%20site/a.mp4?v=1#t=5", "key", "my%20site/a.mp4?v=1"),
        ("https://Origin.invalid:443/my site/v/a.mp4", "key", "v/a.mp4"),
        ("https://origin.invalid/my%20site/v/*", "prefix", "v/"),
    ],
)
def test_a_key_is_told_from_a_prefix(written, kind, text):
    assert read_target(written, ORIGIN) == (kind, text)


@pytest.mark.parametrize(
    "written", ["", " ", "*.mp4", "http://[", "https://origin.invalid/other/a", "k" * 5000]
)
def test_an_argument_with_no_clear_meaning_is_refused(written):
    with pytest.raises(InputError, match=r"\. [A-Z]|no node holds"):
        read_target(written, ORIGIN)


def test_purge_drops_at_every_node_and_names_one_that_it_missed(bed):
    made = bed({name: {"kind": "local"} for name in "ab"})
    (made.path.parent / "files/v").mkdir()
    (made.path.parent / "files/v/café 1").write_text("old")
    assert "is not deployed" in made.command("purge", status=1).stderr
    urls = [node["url"] for node in made.deploy().values()]
    for url in urls:
        assert (curl(f"{url}/clip")[1], curl(f"{url}/v/caf%c3%a9%201")[1]) == (CONTENT, b"old")
    (made.path.parent / "files/v/café 1").write_text("new")
    said = made.command("purge", "/v/café 1").stdout
    assert said.splitlines() == ["Purging the key /v/café 1:", "a  dropped 1 object", "b  dropped 1 object"]
    assert [curl(f"{url}/v/caf%c3%a9%201")[1] for url in urls] == [b"new"] * 2
    assert [curl(f"{url}/clip")[0] for url in urls] == ["local"] * 2
    assert "'/v*'" in made.command("purge", "v").stderr

    psutil.Process(made.status()["nodes"]["b"]["pid"]).kill()
    done = made.command("purge", "--json", status=1)
    nodes = json.loads(done.stdout)["nodes"]
    assert (nodes["a"], nodes["b"]["dropped"]) == ({"dropped": 2, "error": None}, 0)
    assert f"b: {nodes['b']['error']}" in done.stderr


@pytest.mark.systems
def test_a_board_that_only_ssh_reaches_is_purged(lab, bed, slim):
    lab.add("gate")
    lab.add("pi", behind="gate")
    made = bed({"pi": lab.node("pi", **slim)})
    url = made.deploy()["pi"]["url"]
    assert curl(f"{url}/clip") == ("origin", CONTENT)
    assert "pi  dropped 1 object" in made.command("purge", f"{url}/clip").stdout
    assert curl(f"{url}/clip") == ("origin", CONTENT)


@pytest.mark.systems
@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"field": {"duration": "15s"}}, "complete"),
        (
            {"workload": {"zipf": {"objects": 30, "requests": 300, "size": "2KiB"}}, "pace": {"rate": 20}},
            "degraded",
        ),
    ],
)
def test_a_purge_disturbs_a_replay_but_is_ordinary_in_the_field(bed, keys, status):
    made = bed({"a": {"kind": "local"}}, **({} if "field" in keys else {"origin": {}}))
    url, out = made.deploy()["a"]["url"], made.path.with_name("out")
    playbook = write_yaml(made.path.with_name("play.yaml"), {"policies": ["lru"], **keys})
    command = [sys.executable, "-m", "orchestrator", "run", made.path, playbook, "--out", out, "--no-report"]
    with subprocess.Popen(command) as campaign:

        def has_served():
            if "field" in keys:
                curl(f"{url}/clip")
            progress = out / "progress.json"
            nodes = progress.exists() and json.loads(progress.read_text()).get("nodes")
            return nodes and nodes[0]["local"]

        wait_for(has_served)
        made.command("purge")
    (run,) = json.loads((out / "summary.json").read_text())["runs"]
    assert (campaign.returncode, run["status"], run["nodes"]["a"]["counters"]["purges"]) == (0, status, 1)
    assert ("a: its cache was purged" in run["reasons"]) == (status == "degraded")
