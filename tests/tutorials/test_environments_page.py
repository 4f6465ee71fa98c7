"""The examples of docs/environments.md."""

import re

from harness.command import orchestrator
from tests.tutorials.pages import DOCS

BLOCKS = re.findall(r"```python\n(.*?)```", (DOCS / "environments.md").read_text(), re.DOTALL)


def test_the_page_shows_the_file_of_features_as_it_is():
    assert (DOCS.parent / "playbooks/ppo/my_features.py").read_text() in BLOCKS


def test_the_loops_run(tmp_path, monkeypatch, capsys):
    orchestrator("init", tmp_path)
    monkeypatch.chdir(tmp_path)
    playbook = tmp_path / "playbooks/ppo/ppo.yaml"
    playbook.write_text(re.sub(r"requests: \d+", "requests: 4000", playbook.read_text()))
    loops = [block for block in BLOCKS if "reset(" in block]
    for loop in loops:
        exec(loop, {})
    assert capsys.readouterr().out.count("cost_per_byte") == len(loops) == 3
