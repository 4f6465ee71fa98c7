"""Links in a real run."""

import json
import os
import subprocess
import sys

from emulation.shaping.shaper import best_backend
from emulation.site import Site
from harness.command import write_yaml
from tests.support.sites import leftovers, require_containers

NODES = {"a": {"onnxruntime": False, "cache": 1}}


def playbook(folder, requests):
    slower = {"at_request": 10, "link": {"between": ["a", "origin"], "rtt": "100ms"}}
    workload = {"zipf": {"objects": 20, "requests": requests, "size": "1KiB"}}
    content = {"workload": workload, "policies": ["lru"], "pace": {"clients": 1}, "events": [slower]}
    return write_yaml(folder / "playbook.yaml", {**content, "warmup": 20})


def test_an_event_slows_a_link_mid_run_and_the_results_name_the_back_end(bed, tmp_path):
    require_containers()
    lab = bed(NODES, origin={}, links={"origin": {"rtt": "20ms"}})
    lab.command("run", playbook(tmp_path, 40), "--out", tmp_path / "out", "--no-report")
    (run,) = json.loads((tmp_path / "out/summary.json").read_text())["runs"]
    assert run["requests"]["origin"] == 20 and run["latency_ms"]["origin"]["p50"] > 100
    written = "".join(path.read_text() for path in (tmp_path / "out").rglob("*.json"))
    assert f'"{best_backend()}"' in written


def test_down_removes_everything_after_the_orchestrator_was_killed(bed, tmp_path):
    require_containers()
    lab = bed(NODES, origin={})
    arguments = ["run", lab.path, playbook(tmp_path, 5000), "--out", tmp_path / "out"]
    marked = {**os.environ, "PATH": f"{os.environ['PATH']}:{tmp_path}"}
    command = [sys.executable, "-m", "orchestrator", *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=marked
    ) as run:
        assert any("link a - origin" in line for line in run.stdout)
        run.kill()
    token = Site(lab.state().network_folder / "site").hub.layout.token

    def left():
        return leftovers(token, lambda process: str(tmp_path) in process.environ().get("PATH", ""))

    assert len(left()) > 3
    lab.command("down")
    assert left() == lab.processes() == []
