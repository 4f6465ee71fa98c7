"""Installs bundles beside the running release, and switches to a new release or back."""

from __future__ import annotations

import contextlib
import json
import os
import shlex
import shutil
import sys
from pathlib import Path

from emulation.linux.files import write_file
from emulation.linux.process import BOOT_ID

from . import StepError, agent
from .autostart import Autostart
from .home import Home, Release

LAST_MEMBER = ".complete"  # tar cannot tell a stream that was cut between two files from a whole one
START_SCRIPT = """\
cd {home} || exit
# A link needs no block, so the agent can be noted, and start, on a full disk.
set -- $(cat {boot_id} /proc/$$/stat)
ln -sfn "$1 $$ ${{23}}" agent.pid || exit
echo "$(date '+%F %T') starting release {name}" >> agent.log
export {environment} PYTHONPATH={bundles}"${{PYTHONPATH:+:$PYTHONPATH}}"
exec {python} -m agent_node {settings} < /dev/null >> agent.log 2>&1
"""


def receive(folder: str, name: str, durable: bool) -> None:
    """Unpack the tar stream on standard input as the bundle `name`."""
    home = Home(folder)
    partial = home.bundles / f".{name}"
    with home.locked():
        try:
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            files = _unpack(partial)
            for path in files if durable else []:
                with path.open("rb") as file:
                    os.fsync(file.fileno())
            shutil.rmtree(home.bundles / name, ignore_errors=True)
            partial.rename(home.bundles / name)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def activate(folder: str, release_json: str, settings: str, autostart: bool) -> str | None:
    """Make this release the one that runs, or leave the old one running. Returns what starts it at boot."""
    home, release = Home(folder), Release.of(json.loads(release_json))
    with home.locked():
        previous = Path(os.readlink(home.current)).name if home.release() else None
        was_running = agent.process(home) is not None
        _write_release(home, release, settings)
        agent.halt(home)
        try:
            _point_at(home, release.name)
            if autostart:
                Autostart(home).install()
            agent.launch(home, needs_broker=True)
        except (StepError, OSError) as error:
            raise StepError(f"{error}{_roll_back(home, previous, was_running)}") from None
        _keep_only(home.releases, [release.name])
        _keep_only(home.bundles, release.bundles)
        return Autostart(home).method


def _unpack(target: Path) -> list[Path]:
    import tarfile

    files = []
    cut_short = contextlib.suppress(tarfile.TarError)
    with cut_short, tarfile.open(fileobj=sys.stdin.buffer, mode="r|*", bufsize=2**16) as archive:
        for member in archive:
            source, path = archive.extractfile(member), target / member.name
            if source is None or member.name.startswith("/") or ".." in member.name.split("/"):
                raise StepError(f"a wheel holds {member.name!r}, which is no plain file of its own")
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                shutil.copyfileobj(source, file, 2**16)
            os.utime(path, (member.mtime, member.mtime))  # compiled files are valid for this time only
            files.append(path)
    if not (target / LAST_MEMBER).exists():
        raise StepError("the transfer was cut short. Deploy again")
    return files


def _write_release(home: Home, release: Release, settings: str) -> None:
    assert release.trial
    folder = home.releases / release.name
    folder.mkdir(parents=True, exist_ok=True)
    script = START_SCRIPT.format(
        home=shlex.quote(str(home.folder)),
        boot_id=BOOT_ID,
        name=release.name,
        environment=" ".join(f"{key}={value}" for key, value in release.trial.environment.items()),
        bundles=":".join(f"bundles/{name}" for name in release.bundles),
        python=shlex.quote(sys.executable),
        settings=shlex.quote(str(folder / "settings.json")),
    )
    write_file(folder / "settings.json", settings)
    write_file(folder / "start", script)
    write_file(folder / "release.json", release.to_json())


def _point_at(home: Home, release: str) -> None:
    link = home.folder / "next"
    link.unlink(missing_ok=True)
    link.symlink_to(f"releases/{release}")
    link.replace(home.current)


def _roll_back(home: Home, previous: str | None, was_running: bool) -> str:
    agent.halt(home)
    if previous:
        _point_at(home, previous)
    if not (previous and was_running):
        Autostart(home).remove()
        return ""
    try:
        agent.launch(home, needs_broker=False)
    except StepError:
        return "\nThe previous release did not start again either."
    return "\nThe previous release is serving again."


def _keep_only(folder: Path, names: list[str]) -> None:
    for path in folder.iterdir():
        if path.name not in names:
            hidden = path.rename(path.with_name(f".old{path.name}"))  # never half a bundle under its name
            shutil.rmtree(hidden, ignore_errors=True)
