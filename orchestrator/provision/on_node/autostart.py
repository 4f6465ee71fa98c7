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
COMMAND_SECONDS = 150  # systemd reloads slowly on a small or busy board
NOTES = "autostart.json"


class Autostart:
    """Each change outside the home is noted in it first, so that `remove` can undo exactly that.

    An account may hold several nodes. They share its crontab, its lingering and its folder of units.
    """

    def __init__(self, home: Home) -> None:
        self._home = home
        self._name = f"edgebed-{home.folder.name}"
        self._notes_file = home.folder / NOTES
        self._notes = _read_notes(self._notes_file)

    @property
    def method(self) -> str | None:
        return self._notes.get("method")

    def install(self) -> None:
        with folder_lock(self._home.folder.parent):
            method = "systemd" if self._has_systemd() else "cron" if _cron_runs() else None
            if self.method not in (None, method):
                self._remove_starter()  # or two would start the agent, and `remove` would know of one
                self._note(method=None)
            if method == "systemd":
                self._install_unit()
            elif method == "cron":
                self._install_line()

    def remove(self) -> None:
        with folder_lock(self._home.folder.parent):
            self._remove_all()

    def lack(self) -> str | None:
        """Why the agent would not start at the next boot, as the system itself tells."""
        if self.method == "systemd":
            if self.systemctl("is-enabled").returncode:
                return "its systemd unit is not enabled"
            return (
                None
                if os.geteuid() == 0 or (LINGERING / _user()).exists()
                else "systemd lingering is off for its user"
            )
        if self.method == "cron":
            if f"# {self._name}\n" not in _run("crontab", "-l").stdout:
                return "its line is not in the crontab"
            return None if _cron_runs() else "cron is not running"
        return "it has neither cron nor a systemd that this user may use"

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

    def _wants_folder(self) -> Path:
        return self._unit_file().with_name(f"{_target()}.wants")

    def _install_unit(self) -> None:
        wants = self._wants_folder()
        # What any node of the account has changed is undone by the last of them to go.
        everyone = [_read_notes(path) for path in self._home.folder.parent.glob(f"*/{NOTES}")]
        made = {folder for notes in everyone for folder in notes.get("folders", [])}
        self._note(
            method="systemd",
            folders=[str(each) for each in [wants, *wants.parents] if str(each) in made or not each.exists()],
            linger=any(notes.get("linger") for notes in everyone),
        )
        script = str(self._home.start_script)
        for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("%", "%%"), ("$", "$$")):
            script = script.replace(special, escaped)
        unit, link = UNIT.format(script=script, target=_target()), wants / self._unit_file().name
        if link.exists() and link.read_bytes() == os.fsencode(unit):
            return  # enabling it would reload all of systemd
        wants.parent.mkdir(parents=True, exist_ok=True)
        write_file(self._unit_file(), unit, 0o644)
        enabled = self.systemctl("enable")
        if enabled.returncode:
            self._remove_all()
            raise StepError(f"systemd refused the agent's unit: {enabled.stderr.strip()}")

    def _install_line(self) -> None:
        self._note(method="cron")
        line = f"@reboot /bin/sh {shlex.quote(str(self._home.start_script))} # {self._name}\n"
        if not self._replace_line(line.replace("%", r"\%")):
            self._note(method=None)

    def _remove_starter(self) -> None:
        if self.method == "systemd":
            # Not by `systemctl disable`, which needs the user's systemd to be running.
            (self._wants_folder() / self._unit_file().name).unlink(missing_ok=True)
            self._unit_file().unlink(missing_ok=True)
            self.systemctl("reset-failed")
            _run("systemctl", *_scope(), "daemon-reload")
        elif self.method == "cron" and not self._replace_line(""):
            raise StepError(f"cannot edit the crontab. Remove the line that ends with {self._name}")

    def _remove_all(self) -> None:
        self._remove_starter()
        for folder in self._notes.get("folders", []):
            with contextlib.suppress(OSError):
                os.rmdir(folder)
        if self._notes.get("linger") and not any(self._unit_file().parent.glob("edgebed-*.service")):
            _run("loginctl", "--no-ask-password", "disable-linger", _user())
        self._notes = {}
        self._notes_file.unlink(missing_ok=True)

    def _replace_line(self, ours: str) -> bool:
        listed = _run("crontab", "-l")
        if listed.returncode and "no crontab" not in listed.stderr and "No such file" not in listed.stderr:
            return False  # writing now could wipe a table that we failed to read
        others = [line for line in listed.stdout.splitlines() if not line.endswith(f"# {self._name}")]
        table = "".join(f"{line}\n" for line in others) + ours
        if table == listed.stdout:
            return True
        return (_run("crontab", "-", stdin=table) if table else _run("crontab", "-r")).returncode == 0


def _read_notes(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return {}


def _cron_runs() -> bool:
    for path in Path("/proc").glob("[0-9]*/comm"):
        with contextlib.suppress(OSError):
            if path.read_bytes() in (b"cron\n", b"crond\n"):
                return True
    return False


def _user() -> str:
    import pwd

    return pwd.getpwuid(os.geteuid()).pw_name


def _target() -> str:
    return "multi-user.target" if os.geteuid() == 0 else "default.target"


def _scope() -> list[str]:
    return [] if os.geteuid() == 0 else ["--user"]


def _run(*command: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    environment = {"XDG_RUNTIME_DIR": f"/run/user/{os.geteuid()}", **os.environ, "LC_ALL": "C"}
    try:
        return subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            errors="surrogateescape",
            env=environment,
            timeout=COMMAND_SECONDS,
        )
    except subprocess.TimeoutExpired:
        cause = f"{command[0]} did not end within {COMMAND_SECONDS} s. Check the node's load, and try again"
    except OSError as error:
        cause = f"cannot run {command[0]} ({type(error).__name__})"
    return subprocess.CompletedProcess(command, 127, "", cause)
