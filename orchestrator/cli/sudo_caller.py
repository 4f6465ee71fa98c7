"""The user who ran this command with sudo: becoming them again, and giving them root's files."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_NOT_RESTORED = ("SUDO_", "PYTHON", "LD_")  # The last two would give children other code than ours.


@dataclass(frozen=True)
class Caller:
    name: str
    uid: int
    gid: int
    home: str
    shell: str

    @classmethod
    def find(cls) -> "Caller | None":
        """None unless this is root, and sudo made it so for a user who has an account."""
        uid = os.environ.get("SUDO_UID", "")
        if os.name != "posix" or os.geteuid() != 0 or not uid.isdecimal() or int(uid) == 0:
            return None
        import pwd

        try:
            entry = pwd.getpwuid(int(uid))
        except (KeyError, OverflowError):
            return None
        return cls(entry.pw_name, entry.pw_uid, entry.pw_gid, entry.pw_dir, entry.pw_shell)

    def environment(self) -> dict[str, str]:
        """This one, with what sudo took out or replaced: the ssh-agent's socket, for one."""
        before = {k: v for k, v in _before_sudo().items() if not k.startswith(_NOT_RESTORED)}
        now = {key: value for key, value in os.environ.items() if not key.startswith("SUDO_")}
        if now.get("HOME") in (None, os.path.expanduser("~root")):
            now["HOME"] = before.get("HOME", self.home)
        now["PATH"] = before.get("PATH") or now.get("PATH", os.defpath)
        return before | now | {"USER": self.name, "LOGNAME": self.name, "SHELL": self.shell}

    def become(self) -> None:
        """For good."""
        _replace_environment(self.environment())
        os.initgroups(self.name, self.gid)
        os.setgid(self.gid)
        os.setuid(self.uid)

    @contextmanager
    def acting(self) -> Iterator[None]:
        """Their environment and their rights, for a while."""
        environment, gid, groups = dict(os.environ), os.getegid(), os.getgroups()
        _replace_environment(self.environment())
        os.initgroups(self.name, self.gid)
        os.setegid(self.gid)
        os.seteuid(self.uid)
        try:
            yield
        finally:
            os.seteuid(0)
            os.setegid(gid)
            os.setgroups(groups)
            _replace_environment(environment)

    def may(self, mode: int, path: str | Path) -> bool:
        with self.acting():
            return os.access(path, mode, effective_ids=True)

    def give(self, path: str | Path, folder: int | None = None) -> None:
        """If it is root's. A link may lead anywhere, so neither kind is followed."""
        with suppress(OSError):  # If they then need the file, its name is in the error.
            found = os.stat(path, dir_fd=folder, follow_symlinks=False)
            if found.st_uid == 0 and (found.st_nlink == 1 or stat.S_ISDIR(found.st_mode)):
                os.chown(path, self.uid, self.gid, dir_fd=folder, follow_symlinks=False)

    def give_tree(self, top: Path) -> None:
        with suppress(OSError):
            for _, folders, files, descriptor in os.fwalk(top, topdown=False):
                for name in (*folders, *files):
                    self.give(name, descriptor)
        self.give(top)

    def give_bytecode(self) -> None:
        """Python has saved some among their files before any code of ours could forbid it."""
        for module in list(sys.modules.values()):
            spec = getattr(module, "__spec__", None)
            if spec and spec.cached and owner_of(Path(spec.cached).parents[1]) == self.uid:
                self.give(Path(spec.cached).parent)
                self.give(spec.cached)


def owner_of(path: Path) -> int | None:
    try:
        return path.stat().st_uid
    except OSError:
        return None


def _replace_environment(variables: dict[str, str]) -> None:
    os.environ.clear()
    os.environ.update(variables)


def _before_sudo() -> dict[str, str]:
    """The environment that the nearest sudo among this process's ancestors was started with."""
    import psutil

    with suppress(psutil.Error, OSError):
        for ancestor in psutil.Process().parents():
            if ancestor.name() in ("sudo", "sudo-rs", "sudo.ws"):
                is_the_callers = ancestor.uids().real in (0, int(os.environ["SUDO_UID"]))
                return dict(ancestor.environ()) if is_the_callers else {}
    return {}
