"""Someone who has installed a wheel of Edgebed, and follows a page in one shell."""

import os
import re
import shlex
import signal
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from pathlib import Path

from harness.requirements import require
from tests.tutorials.outputs import agrees, as_on_an_idle_terminal
from tests.tutorials.pages import DOCS, SavedFile, ShownFile, steps_of

_LIVE = re.compile(r"orchestrator (run|deploy|doctor|measure) ")


def install_wheel(folder):
    """Into a new virtual environment, which has the libraries of this one but not its Edgebed."""
    venv.create(folder, symlinks=True)
    # Python does not read the .pth files of a folder that a .pth file names, so the checkout stays hidden.
    (site,) = folder.glob("lib/python*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--quiet", "--no-deps", "--no-index"]
    build = ["wheel", *offline, "--no-build-isolation", "--wheel-dir", folder, DOCS.parent]
    subprocess.run([sys.executable, "-m", "pip", *build], check=True)
    install = ["install", *offline, "--ignore-installed", *folder.glob("*.whl")]
    subprocess.run([folder / "bin/python", "-m", "pip", *install], check=True)


class Reader:
    def __init__(self, home):
        install_wheel(home / "venv")
        self._transcript = home / "transcript"
        self._inventories = set()
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {
            "PATH": f"{home / 'venv/bin'}:{os.environ['PATH']}",
            "XDG_STATE_HOME": str(home / "state"),
            "no_proxy": "*",
            "COLUMNS": "120",
        }
        self._shell = subprocess.Popen(
            ["bash", "-o", "pipefail"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=home,
            env=environment,
            start_new_session=True,
        )
        self._environment = environment
        self.folder = home

    def follow(self, page):
        """Returns each of the page's commands whose output was not as shown, with that output."""
        surprises = []
        for step in steps_of(page):
            if isinstance(step, SavedFile):
                path = self.folder / step.path
                assert not path.exists(), f"{page.name} has the reader overwrite {step.path}"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(step.content)
            elif isinstance(step, ShownFile):
                assert step.content in (self.folder / step.path).read_text()
            else:
                output = "".join(self.type(line, step.status) for line in step.lines)
                if not agrees(step.output or "", output, step.varies):
                    surprises.append((step, output))
        return surprises

    def type(self, command, status=0):
        self._check_what_it_needs(command)
        # A new file, since a command in the background still writes to the last one.
        self._transcript.unlink(missing_ok=True)
        redirections = f"</dev/null >>{shlex.quote(str(self._transcript))} 2>&1"
        print(f'{{ {command}\n}} {redirections}; echo "$? $PWD"', file=self._shell.stdin, flush=True)
        ended, folder = self._shell.stdout.readline().rstrip("\n").split(" ", 1)
        self.folder, output = Path(folder), as_on_an_idle_terminal(self._transcript.read_text())
        assert int(ended) == status, f"`{command}` exited with {ended}:\n{output}"
        return output

    def _check_what_it_needs(self, command):
        for name in re.findall(r"inventory/[\w-]+\.yaml", command):
            inventory, emulates = (self.folder / name).read_text(), "--emulate" in command.split()
            if "host:" in inventory:
                assert emulates or command.startswith("orchestrator check "), (
                    f"`{command}` would reach boards"
                )
            if _LIVE.match(command):
                require("mosquitto")
                if emulates or "kind: container" in inventory:
                    require("runc", "sshd", "ip", root=True)
                self._inventories.add(name)

    def leave(self, *, in_the_middle):
        """A page that was not followed to its end may have left a campaign and a testbed running."""
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()
        if in_the_middle:
            stops = [
                ["stop", ledger.parents[1]] for ledger in self.folder.glob("results/*/field/ledger.json")
            ]
            for arguments in [*stops, *(["down", name] for name in self._inventories)]:
                subprocess.run(["orchestrator", *arguments], cwd=self.folder, env=self._environment)
