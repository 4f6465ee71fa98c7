"""Brings the agent back after a reboot: by a systemd unit where one can be had, else by cron."""

from __future__ import annotations

import contextlib
import json
import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from emulation.linux.files import folder_lock, write_file

from . import StepError
from .home import Home

UNIT = """\
[Unit]
Description=Edgebed agent
After=network.target
StartLimitIntervalSec=0

[Service]
ExecStart=/bin/sh "{script}"
Restart=on-failure
RestartSec=3
TimeoutStopSec=10

[Install]
WantedBy={target}
"""
LINGERING = Path("/var/lib/systemd/linger")


class Autostart:
    """Each change outside the home is noted in it first, so that `remove` can undo exactly that."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._name = f"edgebed-{home.folder.name}"
        self._notes_file = home.folder / "autostart.json"
        self._notes: dict[str, Any] = {}
        with contextlib.suppress(FileNotFoundError):
            self._notes = json.loads(self._notes_file.read_text())

    @property
    def method(self) -> str | None:
        return self._notes.get("method")

    def install(self) -> None:
        if self._has_systemd():
            self._install_unit()
        elif _cron_runs():
            self._note(method="cron")
            line = f"@reboot /bin/sh {shlex.quote(str(self._home.start_script))} # {self._name}\n"
            if not self._rewrite_crontab(line.replace("%", r"\%")):
                self._note(method=None)

    def remove(self) -> None:
        if self.method == "systemd":
            self.systemctl("disable")
            self._unit_file().unlink(missing_ok=True)
            self.systemctl("reset-failed")
            _run("systemctl", *_scope(), "daemon-reload")
        elif self.method == "cron" and not self._rewrite_crontab(""):
            raise StepError(f"cannot edit the crontab. Remove the line that ends with {self._name}")
        for folder in self._notes.get("folders", []):
            with contextlib.suppress(OSError):
                os.rmdir(folder)
        if self._notes.get("linger") and not any(self._unit_file().parent.glob("edgebed-*.service")):
            _run("loginctl", "--no-ask-password", "disable-linger", _user())
        self._notes = {}
        self._notes_file.unlink(missing_ok=True)

    def systemctl(self, *verb: str) -> subprocess.CompletedProcess[str]:
        return _run("systemctl", *_scope(), *verb, f"{self._name}.service")

    def _note(self, **notes: Any) -> None:
        self._notes.update(notes)
        write_file(self._notes_file, json.dumps(self._notes))

    def _has_systemd(self) -> bool:
        if _run("systemctl", *_scope(), "show-environment").returncode:
            return False
        if os.geteuid() == 0 or (LINGERING / _user()).exists():
            return True
        # Without lingering, a user's units end with the login and do not start at boot.
        self._note(linger=True)
        lingers = _run("loginctl", "--no-ask-password", "enable-linger", _user()).returncode == 0
        self._note(linger=lingers)
        return lingers

    def _unit_file(self) -> Path:
        folder = Path("/etc/systemd/system") if os.geteuid() == 0 else Path.home() / ".config/systemd/user"
        return folder / f"{self._name}.service"

    def _install_unit(self) -> None:
        target = "multi-user.target" if os.geteuid() == 0 else "default.target"
        wants = self._unit_file().with_name(f"{target}.wants")
        new_folders = [str(folder) for folder in [wants, *wants.parents] if not folder.exists()]
        self._note(method="systemd", folders=self._notes.get("folders") or new_folders)
        script = str(self._home.start_script)
        for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("%", "%%"), ("$", "$$")):
            script = script.replace(special, escaped)
        wants.parent.mkdir(parents=True, exist_ok=True)
        write_file(self._unit_file(), UNIT.format(script=script, target=target), 0o644)
        enabled = self.systemctl("enable")
        if enabled.returncode:
            self.remove()
            raise StepError(f"systemd refused the agent's unit: {enabled.stderr.strip()}")

    def _rewrite_crontab(self, ours: str) -> bool:
        with folder_lock(self._home.folder.parent):  # the account may hold other nodes
            return self._replace_line(ours)

    def _replace_line(self, ours: str) -> bool:
        listed = _run("crontab", "-l")
        if listed.returncode and "no crontab" not in listed.stderr and "No such file" not in listed.stderr:
            return False  # writing now could wipe a table that we failed to read
        others = [line for line in listed.stdout.splitlines() if not line.endswith(f"# {self._name}")]
        table = "".join(f"{line}\n" for line in others) + ours
        if table == listed.stdout:
            return True
        return (_run("crontab", "-", stdin=table) if table else _run("crontab", "-r")).returncode == 0


def _cron_runs() -> bool:
    for path in Path("/proc").glob("[0-9]*/comm"):
        with contextlib.suppress(OSError):
            if path.read_bytes() in (b"cron\n", b"crond\n"):
                return True
    return False


def _user() -> str:
    import pwd

    return pwd.getpwuid(os.geteuid()).pw_name


def _scope() -> list[str]:
    return [] if os.geteuid() == 0 else ["--user"]


def _run(*command: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    environment = {"XDG_RUNTIME_DIR": f"/run/user/{os.geteuid()}", **os.environ, "LC_ALL": "C"}
    try:
        return subprocess.run(
            command, input=stdin, capture_output=True, errors="surrogateescape", env=environment, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 127, "", type(error).__name__)
