"""`status`, `logs` and `down` on a release's record of a local node, a board and a container.

The record is pointed at things that the test starts: a process for each one that it names, the hub's
interface, and a board, which also answers at the container's address.
"""

import json
import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness.requirements import require
from tests.release.fixtures import StoredTestbed, read_json
from tests.support.boards import PI, lab, public_key  # noqa: F401

NO_BOOT = "00000000-0000-0000-0000-000000000001"
BOOT = Path("/proc/sys/kernel/random/boot_id")
SERVICE_PROCESS = re.compile(rf'"{NO_BOOT}",\s*(\d+),\s*\d+')
EMULATOR_PROCESS = re.compile(rf'(\d+), "{NO_BOOT} \d+"')


@pytest.fixture
def bed(release, tmp_path):
    return StoredTestbed(release, "mixed", tmp_path)


@pytest.fixture
def board(bed, lab, tmp_path):  # noqa: F811
    board = lab.add("pi", sshd="SetEnv EDGEBED_LEASES=/home/pi/leases")
    for home in [tmp_path / "board-home", *bed.state.glob("network/site/*/home")]:
        shutil.copytree(home, board.home, symlinks=True, dirs_exist_ok=True)
    subprocess.run(["chown", "-hR", f"{PI}:{PI}", board.home], check=True)
    nodes = {node["name"]: node for node in read_json(bed.state / "state.json")["nodes"].values()}
    login = nodes["box"]["container"]
    addresses = re.compile("|".join(rf"{re.escape(nodes[name]['address'])}\b" for name in ("pi", "box")))
    shutil.copy(lab.key, login["identity_file"])
    bed.rewrite(lambda text: addresses.sub(board.address, text))
    bed.rewrite(lambda text: text.replace(login["host_key"], public_key(board.host_keys[0])))
    bed.rewrite(lambda text: text.replace('"user": "root"', '"user": "pi"'))
    return board


@pytest.fixture
def processes(bed):
    """One for each service and each of the emulator's processes, in a network of its own."""
    started = {}

    def stand_in(recorded):
        if recorded not in started:
            process = subprocess.Popen(["unshare", "--net", "sleep", "infinity"], start_new_session=True)
            started[recorded] = cleanup.enter_context(process)
            cleanup.callback(process.kill)
        pid = started[recorded].pid
        ticks = Path(f"/proc/{pid}/stat").read_text().split()[21]
        return {"boot": BOOT.read_text().strip(), "pid": pid, "ticks": ticks}

    def revive(text):
        text = SERVICE_PROCESS.sub(lambda old: '"{boot}", {pid}, {ticks}'.format(**stand_in(old[1])), text)
        return EMULATOR_PROCESS.sub(lambda old: '{pid}, "{boot} {ticks}"'.format(**stand_in(old[1])), text)

    require("unshare", root=True)
    with ExitStack() as cleanup:
        bed.rewrite(revive)
        assert len(started) == 2 + len(list(bed.state.glob("network/site/processes/*.json")))
        yield list(started.values())


@pytest.fixture
def hub_interface(bed):
    require("ip", root=True)
    name = "edgebed" + read_json(bed.state / "network/site/layout.json")["content"]["token"]
    subprocess.run(["ip", "link", "add", name, "type", "veth"], check=True)
    yield name
    subprocess.run(["ip", "link", "delete", name], capture_output=True)


def test_a_testbed_is_seen_and_taken_down_whole(bed, board, processes, hub_interface):
    lease = {"format": 1, "holder": "a colleague", "boot": BOOT.read_text().strip()}
    (board.home / "leases").mkdir()
    until = time.clock_gettime(time.CLOCK_BOOTTIME) + 3600
    (board.home / "leases/theirs.json").write_text(json.dumps(lease | {"until": until}))
    bed.inventory.unlink()

    status, released = bed.status(), bed.expected["status"]
    assert [status[key] for key in ("deployed", "mode", "services")] == [True, "mixed", released["services"]]
    assert status["nodes"].keys() == released["nodes"].keys()
    for name, node in status["nodes"].items():
        assert node["state"] == "stopped", node
        for key in ("kind", "url", "provider"):
            assert node[key] == released["nodes"][name][key]
    assert "a colleague" in status["nodes"]["pi"]["lease"]
    logs = bed.command("logs")
    for name, log in bed.expected["logs"].items():
        assert f"{name} | {log.splitlines()[0]}" in logs

    assert [process.poll() for process in processes] == [None] * len(processes)
    bed.command("down", "--purge")
    assert None not in [process.poll() for process in processes]
    assert hub_interface not in dict(socket.if_nameindex()).values()
    assert not (board.home / bed.expected["homes"]["pi"].removeprefix("~/")).exists()
    assert not bed.state.exists()
