"""--verbose shows each command that is run on a node."""

import re

import pytest

from harness.command import orchestrator, write_yaml

# The board's own account of what it was asked to run: the first line of each session's input.
FIRST_LINE = 'IFS= read -r line; printf "%b\\0" "$line" >>/home/pi/asked; printf "%s\\n" "$line"; exec cat'
LOGGING_SSHD = f'ForceCommand ({FIRST_LINE}) | eval "$SSH_ORIGINAL_COMMAND"'


def test_verbose_shows_every_command_that_sshd_was_given_and_no_secret(lab, bed, tmp_path):
    board = lab.add("pi", sshd=LOGGING_SSHD)
    made = bed({"pi": lab.node("pi", onnxruntime=False)})
    workload = {"zipf": {"objects": 1, "requests": 5}}
    setup = ["echo 'it is \x1b[31m' ready"]
    playbook = write_yaml(tmp_path / "play.yaml", {"workload": workload, "policies": ["lru"], "setup": setup})
    write_yaml(made.path, {"nodes": {"pi": lab.node("pi", onnxruntime=False)}})
    said = made.command("run", playbook, "--out", tmp_path / "out", "--no-report", "--verbose").stderr

    asked = (board.home / "asked").read_text().split("\0")[:-1]
    assert len(asked) > 5
    for command in set(asked):
        shown = "pi$ " + command.replace("\n", "\npi> ").replace("\x1b", "\\x1b") + "\n"
        assert said.count(shown) == asked.count(command)
    assert re.search(r"^pi> survey\.read\(folder='~/\.edgebed/", said, re.MULTILINE)
    assert re.search(r"^pi\$ /bin/sh /home/pi/\.edgebed/.*/start$", said, re.MULTILINE)  # started by a step
    state = made.state()
    assert [secret for secret in (state.token, state.password("node-0 pi"), "\x1b") if secret in said] == []


@pytest.mark.parametrize("before", [True, False])
def test_verbose_may_stand_on_either_side_and_leaves_json_alone(bed, before):
    made = bed({"a": {"kind": "local"}})
    assert made.command("deploy").stderr == ""
    words = ["status", made.path, "--json"]
    done = orchestrator(*(["--verbose", *words] if before else [*words, "-v"]))
    assert done.stdout.startswith("{") and done.stdout.count("\n") == 1
    assert "a> survey.read(" in done.stderr
