"""`measure`, through the real command."""

import json
from itertools import permutations
from pathlib import Path

import pytest

from harness.command import write_yaml
from orchestrator.config.inventory import load_inventory
from orchestrator.network.measure import Measurement
from orchestrator.network.readings import Reading
from orchestrator.network.twin import write_twin
from tests.support.sites import require_containers
from tests.support.testbeds import CONTENT, curl

LOCAL = {"a": {"kind": "local"}}


@pytest.mark.timing
def test_a_measurement_and_its_twin_show_the_testbed_as_it_was_made(bed, tmp_path):
    require_containers()
    nodes = {"a": {"cpus": 0.25, "memory": "300MiB", "cache": "1MiB"}, "b": {"neighbours": []}}
    links = {
        "peer": {"rtt": "20ms", "rate": "20Mbit", "cost": 2},
        "origin": {"rtt": "30ms", "rate": "8Mbit"},
        "control": {"rate": "50Mbit"},
        "pairs": [{"from": "origin", "to": "a", "loss": "5%", "rate": "4Mbit"}],
    }
    lab = bed({name: {"onnxruntime": False, **keys} for name, keys in nodes.items()}, links=links)
    found = json.loads(lab.command("measure", "--json", "--twin", tmp_path / "twin.yaml").stdout)

    measured = {(link["from"], link["to"]): link for link in found["links"]}
    assert len(measured) == 6 and len(found["control_links"]) == 4
    assert found["ok"] and all(link["ok"] and link["shaped"] for link in measured.values())
    assert found["backend"] in ("netem", "delay-line")
    assert found["nodes"]["a"]["speed"] < 0.3 * found["nodes"]["a"]["core_speed"]
    assert 0.02 < measured["origin", "a"]["loss"] < 0.09 and measured["a", "origin"]["loss"] == 0

    real, twin = load_inventory(lab.path), load_inventory(tmp_path / "twin.yaml")
    for ends in measured:
        assert twin.link(*ends).rtt == pytest.approx(real.link(*ends).rtt, abs=0.0015)
        assert twin.link(*ends).rate == pytest.approx(real.link(*ends).rate, rel=0.1)
    assert (twin.cluster().cost, twin.cluster().neighbours) == (real.cluster().cost, [[1], []])
    node = twin.nodes["a"]
    assert (node.kind, node.cache, node.memory) == ("container", 2**20, 300 * 2**20)
    assert 0.1 <= node.cpus <= 0.25 and twin.origin == real.origin
    timed = found["nodes"]["a"]["timings"]
    assert (timed["provider"], timed["problems"]) == ("numpy", [])
    assert node.timings.model_dump() == {
        **{key: pytest.approx(timed[f"{key}_ms"] / 1e3, rel=0.02) for key in ("hit", "decision")},
        **{key: pytest.approx(timed[f"{key}_mbit"] * 1e6, rel=0.02) for key in ("disk_read", "disk_write")},
    }


@pytest.mark.systems
def test_timing_a_node_leaves_its_agent_and_its_files_as_they_were(bed, tmp_path):
    lab = bed({"a": {"kind": "local", "cache": "1TiB"}})
    url = lab.deploy()["a"]["url"]
    assert curl(f"{url}/clip") == ("origin", CONTENT)
    home = Path(lab.state().active_nodes()["a"].home)

    def state():
        files = {path: path.is_file() and path.read_bytes() for path in (home / "data/cache").rglob("*")}
        return (
            files,
            sorted(home.iterdir()),
            json.loads(lab.command("status", "--json").stdout)["nodes"]["a"]["pid"],
        )

    before = state()
    (home / "data/cache/speed-trial").mkdir()  # as a power cut leaves it
    (home / "data/cache/speed-trial/large").touch()
    done = lab.command("measure", "--twin", tmp_path / "twin.yaml")
    assert state() == before and curl(f"{url}/clip") == ("local", CONTENT)
    assert "decision ms" in done.stdout and "a: its cache is larger than its memory" in done.stderr
    assert all(load_inventory(tmp_path / "twin.yaml").nodes["a"].timings.model_dump().values())


def test_a_twin_shares_the_rates_that_its_testbed_shares(tmp_path):
    nodes = {"a": {"access": {"rtt": "4ms", "rate": "6Mbit", "up": {"rate": "2Mbit"}}}, "b": {}, "c": {}}
    links = {
        "peer": {"rate": "30Mbit", "shared": True},
        "origin": {"rtt": "20ms", "rate": "10Mbit", "shared": True, "up": {"rate": "5Mbit"}},
        "pairs": [{"from": "origin", "to": "c", "rate": "3Mbit"}],
    }
    real = load_inventory(write_yaml(tmp_path / "real.yaml", {"nodes": nodes, "links": links}))
    ways = list(permutations([*nodes, "origin"], 2))
    readings = [
        Reading(*ends, real.link(*ends).rtt, rate=0.98 * real.link(*ends).rate, saturated=True)
        for ends in ways
    ]
    machines = {name: {"core_speed": 1, "cores": 1, "memory": 2**30} for name in nodes}
    write_twin(tmp_path / "twin.yaml", real, Measurement(readings, machines, None), 1)
    twin = load_inventory(tmp_path / "twin.yaml")
    for ends in ways:
        rates = [{hop.queue: hop.rate or 0 for hop in each.hops(*ends)} for each in (twin, real)]
        assert rates[0] == pytest.approx(rates[1], rel=0.03)
        assert twin.link(*ends).rtt == pytest.approx(real.link(*ends).rtt)


def test_local_nodes_are_said_to_be_unshaped_and_fail_figures_that_they_lack(bed):
    done = bed(LOCAL, links={"origin": {"rtt": "80ms"}}).command("measure", status=1)
    assert "ms, not 80 (local nodes are not shaped)" in done.stdout
    assert "Shaped by: nothing" in done.stdout


def test_a_twin_does_not_replace_another_file(bed):
    lab = bed(LOCAL)
    before = lab.path.read_text()
    assert "did not write it" in lab.command("measure", "--twin", lab.path, status=2).stderr
    assert lab.path.read_text() == before and not lab.state().up
