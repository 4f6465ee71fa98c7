"""The README's steps for boards, with only the hosts edited."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from harness.command import orchestrator

README = Path(__file__).parents[2] / "README.md"
WITH_SSH_CONFIG = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/ssh/ssh_config && exec "$@"']


@pytest.mark.systems
@pytest.mark.timing
@pytest.mark.timeout(1200)
def test_the_first_campaign_on_a_plain_lan_is_complete(lan, tmp_path):
    orchestrator("init", tmp_path / "my-lab")
    inventory = tmp_path / "my-lab/inventory/lab.yaml"
    hosts = re.sub(
        r"\w+@([\w-]+)\.local", lambda host: f"pi@{lan.add(host[1]).address}", inventory.read_text()
    )
    inventory.write_text(hosts)
    steps = re.findall(r"^orchestrator (\w+ inventory/lab.yaml[^#\n]*)", README.read_text(), re.MULTILINE)
    assert [step.split()[0] for step in steps] == ["doctor", "deploy", "run"]
    try:
        for step in steps:
            command = [*WITH_SSH_CONFIG, lan.ssh_config, sys.executable, "-m", "orchestrator", *step.split()]
            subprocess.run(command, cwd=tmp_path / "my-lab", check=True)
    finally:
        down = [sys.executable, "-m", "orchestrator", "down", inventory, "--purge"]
        subprocess.run([*WITH_SSH_CONFIG, lan.ssh_config, *down], check=True)
    runs = json.loads((tmp_path / "my-lab/results/lab/summary.json").read_text())["runs"]
    assert [(run["mode"], run["status"], run["reasons"]) for run in runs] == [("boards", "complete", [])] * 6
    assert all(run["requests"]["peer"] > 0 for run in runs)
    assert [board.files() for board in lan.boards.values()] == [[]] * 4
