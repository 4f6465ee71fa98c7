"""The commands and files of docs/ppo.md and docs/environments.md, in small."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from harness.command import orchestrator
from harness.requirements import require

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "playbooks" / "ppo"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    orchestrator("init", tmp_path / "lab")
    monkeypatch.chdir(tmp_path / "lab")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for name, requests in ("ppo", 4000), ("live", 250):
        path = Path(f"playbooks/ppo/{name}.yaml")
        path.write_text(re.sub(r"requests: \d+", f"requests: {requests}", path.read_text()))


def summary(folder):
    return json.loads(Path("results", folder, "summary.json").read_text())["runs"]


def test_the_pages_show_the_files_as_they_are():
    script = (EXAMPLES / "train.py").read_text()
    assert script in blocks("ppo.md", "python") and len(script.splitlines()) < 30
    assert (EXAMPLES / "my_features.py").read_text() in blocks("environments.md", "python")
    assert blocks("ppo.md", "yaml")[0] in (EXAMPLES / "ppo.yaml").read_text()


def test_the_tutorial_leads_from_the_script_to_a_live_run(lab):
    require("mosquitto", "runc", "sshd", "ip", root=True)
    commands = [shlex.split(line) for block in blocks("ppo.md", "sh") for line in block.splitlines()]
    for program, *arguments in (each for each in commands if any("emulated.yaml" in word for word in each)):
        if program == "python":
            subprocess.run([sys.executable, *arguments, "8000"], check=True, env=os.environ)
        else:
            orchestrator(*arguments, "--no-report")
    lru, _, actor, learning = summary("ppo")
    assert actor["cost_per_byte"] < lru["cost_per_byte"]
    assert actor["updates"] == 0 < learning["updates"]
    live, simulated = summary("ppo-live"), summary("ppo-twin")
    assert [(run["mode"], run["status"]) for run in live] == [("emulated", "complete")] * 2
    assert [run["requests"] for run in live] == [run["requests"] for run in simulated]


def test_the_loops_of_the_reference_run(lab, capsys):
    loops = [block for block in blocks("environments.md", "python") if "reset(" in block]
    for loop in loops:
        exec(loop, {})
    assert capsys.readouterr().out.count("cost_per_byte") == len(loops) == 3
