"""A researcher's machine, in namespaces of its own: the user `ada`, her checkout, and the real sudo."""

import os
import pty
import select
import shutil
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from emulation.containers import cgroups
from emulation.state_files import read_state
from harness.requirements import require
from harness.waiting import wait_for

PROJECT = Path(__file__).parents[2]
ADA, LAB_GROUP, PASSWORD = 64200, 64201, "correct horse"
CHECKOUT = "/home/ada/edgebed"
WITH_PASSWORD, WITHOUT_PASSWORD = "ada ALL=(ALL:ALL) ALL", "ada ALL=(ALL:ALL) NOPASSWD: ALL"
PROMPT = "password for ada"
_DEFAULTS = "Defaults env_reset, use_pty, !fqdn, !lecture, secure_path=/usr/sbin:/usr/bin:/sbin:/bin"
_COPIED = (
    "agent_node emulation orchestrator inventory playbooks scripts Makefile pyproject.toml constraints.txt"
)
# This Python may lie in a home that is about to be covered, so it is mounted again afterwards.
_BOOT = """\
set -e
mount -t tmpfs -o mode=755 run /run
mkdir /run/own /run/base /run/prefix
mount --rbind "$1" /run/own; mount --rbind "$2" /run/base; mount --rbind "$3" /run/prefix
for name in passwd shadow group sudoers; do mount --bind /run/own/$name /etc/$name; done
for folder in home root tmp var/lib; do mount --bind /run/own/$folder /$folder; done
mkdir -p "$2" "$3"; mount --rbind /run/base "$2"; mount --rbind /run/prefix "$3"
ip link set lo up
touch /run/own/booted
while :; do sleep 3600 & wait; done
"""


class Workstation:
    def __init__(self, folder, own_network=True):
        self.folder, self.home = folder, folder / "home/ada"
        self.checkout = self.home / "edgebed"
        for name in ("root", "tmp", "var/lib", "home/ada/edgebed"):
            (folder / name).mkdir(parents=True)
        (folder / "tmp").chmod(0o1777)
        self._write_accounts()
        self._check_out()
        self._kinds = ["--mount", "--pid", *(["--net"] if own_network else [])]
        pythons = [os.path.realpath(prefix) for prefix in (sys.base_prefix, sys.prefix)]
        # A Python of the system's has / or /usr for its prefix, which stay in sight.
        pythons = [path if len(Path(path).parts) > 2 else "/usr/lib" for path in pythons]
        command = ["unshare", *self._kinds, "--mount-proc", "--kill-child", "sh", "-c", _BOOT, "boot"]
        self._machine = subprocess.Popen([*command, folder, *pythons], stdin=subprocess.DEVNULL)
        wait_for(lambda: (folder / "booted").exists() or self._machine.poll())
        (self._init,) = psutil.Process(self._machine.pid).children()
        self._before = {str(path) for path in (folder, *folder.rglob("*"))}

    def allow(self, *rules):
        (self.folder / "sudoers").write_text("\n".join([_DEFAULTS, "root ALL=(ALL:ALL) ALL", *rules, ""]))
        (self.folder / "sudoers").chmod(0o440)

    def write(self, name, text):
        """A file of Ada's, by its path from her checkout."""
        path = self.checkout / name
        for folder in reversed(path.parents):
            if not folder.exists():
                folder.mkdir()
                os.chown(folder, ADA, ADA)
        path.write_text(text)
        os.chown(path, ADA, ADA)
        return path

    def run(self, script, status=0, user="ada"):
        """With no terminal. Returns all that it printed."""
        command = self._command(script, user, "--wait")
        pipe, both = subprocess.PIPE, subprocess.STDOUT
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=both, text=True)
        assert status in (None, done.returncode) and "Traceback" not in done.stdout, done.stdout
        return done.stdout

    def terminal(self, script):
        return Terminal(self._command(script, "ada", "--wait", "--ctty"))

    def processes(self):
        """Those that anybody has started here, each with its `info`."""
        found, descendants = [], self._init.children(recursive=True)
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process in descendants or _pids_of(process) == _pids_of(self._init):
                    process.info = process.as_dict(["cmdline", "uids"])
                    if process != self._init and process.info["cmdline"] not in (None, [], ["sleep", "3600"]):
                        found.append(process)
        return found

    def new_files_of_others(self, below=""):
        """In the homes, /tmp and /var/lib, apart from sudo's own."""
        find = ["find", self.folder / below, "-ignore_readdir_race", "!", "-uid", str(ADA), "-print0"]
        found = subprocess.run(find, capture_output=True, text=True).stdout.split("\0")[:-1]
        return sorted(path for path in found if path not in self._before and "var/lib/sudo" not in path)

    def close(self):
        layouts = [*self.folder.glob("var/lib/edgebed/*/site/layout.json")]
        layouts += self.folder.glob("root/.local/state/edgebed/*/network/site/layout.json")
        self._init.kill()  # All its processes end with the first.
        self._machine.wait()
        for layout in layouts:
            cgroups.remove(f"edgebed-{read_state(layout)['token']}-")
        shutil.rmtree(self.folder)

    def _command(self, script, user, *session):
        uid, home = (ADA, "/home/ada") if user == "ada" else (0, "/root")
        variables = [f"HOME={home}", f"USER={user}", f"LOGNAME={user}", "TERM=xterm", "COLUMNS=200"]
        return [
            *["nsenter", f"--target={self._init.pid}", *self._kinds, "setsid", *session],
            *["setpriv", f"--reuid={uid}", f"--regid={uid}", "--init-groups", "env", "-i"],
            *["--default-signal", *variables],
            *[f"PATH={CHECKOUT}/.venv/bin:/usr/bin:/bin", "sh", "-c", f"cd {CHECKOUT} && {script}"],
        ]

    def _write_accounts(self):
        hashed = subprocess.check_output(["openssl", "passwd", "-6", PASSWORD], text=True).strip()
        files = {
            "passwd": f"{Path('/etc/passwd').read_text()}ada:x:{ADA}:{ADA}::/home/ada:/bin/sh\n",
            "group": f"{Path('/etc/group').read_text()}ada:x:{ADA}:\nlab:x:{LAB_GROUP}:ada\n",
            "shadow": f"root:*:19000::::::\nada:{hashed}:19000::::::\n",
        }
        for name, text in files.items():
            (self.folder / name).write_text(text)
        self.allow()

    def _check_out(self):
        """Her .venv borrows the packages of this one, since tests have no network."""
        subprocess.run(["cp", "-r", *_COPIED.split(), self.checkout], cwd=PROJECT, check=True)
        for cached in list(self.checkout.rglob("__pycache__")):
            shutil.rmtree(cached)
        own = self.checkout / ".venv"
        venv.create(own, symlinks=True)
        (packages,) = own.glob("lib/*/site-packages")
        (packages / "edgebed.pth").write_text(
            f"{CHECKOUT}\n{os.path.realpath(sysconfig.get_path('purelib'))}\n"
        )
        for name, module in (("orchestrator", "orchestrator.cli"), ("pip", "pip._internal.cli.main")):
            (own / "bin" / name).write_text(
                f"#!{CHECKOUT}/.venv/bin/python\nfrom {module} import main\nmain()\n"
            )
            (own / "bin" / name).chmod(0o755)
        stamp = "touch .venv/installed-$(cat pyproject.toml constraints.txt | cksum | cut -d' ' -f1)"
        subprocess.run(f"{stamp} && chown -hR {ADA}:{ADA} ..", shell=True, cwd=self.checkout, check=True)


class Terminal:
    def __init__(self, command):
        self._keyboard, theirs = pty.openpty()
        self._process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs)
        os.close(theirs)
        self.screen = ""

    def wait_for(self, text):
        while text not in self.screen:
            assert self._read(), self.screen

    def type(self, text):
        os.write(self._keyboard, text.encode())

    def give_password(self):
        self.wait_for(PROMPT)
        self.type(PASSWORD + "\n")

    def finish(self, status=0):
        while self._read():
            pass
        os.close(self._keyboard)
        assert self._process.wait() == status and "Traceback" not in self.screen, self.screen
        return self.screen

    def _read(self):
        assert select.select([self._keyboard], [], [], 240)[0], self.screen
        try:
            self.screen += os.read(self._keyboard, 2**16).decode(errors="replace")
        except OSError:  # Nobody has the terminal open any more.
            return False
        return True


def _pids_of(process):
    return os.readlink(f"/proc/{process.pid}/ns/pid")


def make_workstation(tmp_path, **options):
    require("sudo", "make", "openssl", "setpriv", "runc", "sshd", "mosquitto", root=True)
    made = Workstation(tmp_path / "workstation", **options)
    yield made
    made.close()


@pytest.fixture
def workstation(tmp_path):
    yield from make_workstation(tmp_path)
