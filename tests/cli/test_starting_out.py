import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from agent_node.registry import builtin_names
from harness.command import orchestrator, write_yaml
from harness.requirements import require

CHECKOUT = Path(__file__).parents[2]


def test_init_writes_examples_that_pass_check_and_keeps_edited_files(tmp_path):
    orchestrator("init", tmp_path)
    assert (
        "ok, 4 runs"
        in orchestrator("check", "inventory/lab.yaml", "playbooks/demo.yaml", cwd=tmp_path).stdout
    )
    (tmp_path / "playbooks/demo.yaml").write_text("mine")
    assert "nothing was changed" in orchestrator("init", cwd=tmp_path).stdout
    (tmp_path / "inventory/lab.yaml").unlink()
    said = orchestrator("init", cwd=tmp_path).stdout
    assert re.match(r"Wrote 1 example file to .*, and kept the \d+ ", said) and "  cd " not in said
    assert (tmp_path / "playbooks/demo.yaml").read_text() == "mine"


def test_init_ends_with_a_short_guide_whose_command_takes_no_folder_of_the_manual(tmp_path):
    lab = tmp_path / "my lab"
    said = orchestrator("init", lab.name, cwd=tmp_path).stdout
    assert len(said.splitlines()) < 20
    assert [path for path in re.findall(r"^  (\w+/\S*)", said, re.MULTILINE) if not any(lab.glob(path))] == []
    change_folder, (_, *command) = map(shlex.split, said.splitlines()[-2:])
    assert change_folder == ["cd", lab.name]
    orchestrator(*command, "--dry-run", cwd=lab)
    for page in CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md"):
        assert not re.search(rf"^(\$ )?orchestrator .*{command[-1]}(\s|$)", page.read_text(), re.MULTILINE)


def test_check_names_the_file_the_line_and_the_nearest_key(tmp_path):
    inventory = write_yaml(tmp_path / "lab.yaml", "nodes:\n  a:\n    kind: local\n    cahce: 1MiB\n")
    message = orchestrator("check", inventory, status=2).stderr
    assert "lab.yaml:4" in message and "'cache'" in message


def test_check_reads_the_trace(tmp_path):
    (tmp_path / "trace.csv").write_text("time,object,size\n0,a,10\n1,b,ten\n")
    playbook = write_yaml(tmp_path / "p.yaml", {"workload": {"trace": "trace.csv"}, "policies": ["lru"]})
    assert (
        "trace.csv:3" in orchestrator("check", CHECKOUT / "inventory/local.yaml", playbook, status=2).stderr
    )


def test_policies_lists_each_with_its_options():
    listing = orchestrator("policies").stdout
    assert all(f"\n{name} (" in f"\n{listing}" for name in builtin_names())
    assert "feedback: " in listing
    assert "'sieve'" in orchestrator("policies", "seive", status=2).stderr


def test_an_installed_wheel_runs_live_outside_the_checkout(tmp_path):
    require("mosquitto")
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run([*pip, "--target", tmp_path / "site", CHECKOUT], check=True)
    work = tmp_path / "work"
    work.mkdir()
    env = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "XDG_STATE_HOME": str(tmp_path / "state")}
    orchestrator("init", cwd=work, env=env)
    shipped = sorted(path.relative_to(work) for path in work.rglob("*.yaml"))
    assert shipped == sorted(
        path.relative_to(CHECKOUT)
        for folder in ("inventory", "playbooks")
        for path in (CHECKOUT / folder).rglob("*.yaml")
    )
    write_yaml(work / "p.yaml", {"workload": {"zipf": {"requests": 200}}, "policies": ["lru"]})
    orchestrator("run", "inventory/local.yaml", "p.yaml", "--out", "out", cwd=work, env=env)
    assert json.loads((work / "out/summary.json").read_text())["runs"][0]["status"] == "complete"
    assert (work / "out/report.html").exists()


def test_the_version_is_the_projects():
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    version = re.search(r'^version = "(.*)"', project, re.MULTILINE)[1]
    assert orchestrator("--version").stdout == f"edgebed {version}\n"
