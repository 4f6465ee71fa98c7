"""Switches a node to a new release, or back."""

from __future__ import annotations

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
from .trial import importing_from

START_SCRIPT = """\
cd {home} || exit
# A link needs no block, so the agent can be noted, and start, on a full disk.
set -- $(cat {boot_id} /proc/$$/stat)
ln -sfn "$1 $$ ${{23}}" agent.pid || exit
echo "$(date '+%F %T') starting release {name}" >> agent.log
{exports}
exec {python} -m agent_node {settings} < /dev/null >> agent.log 2>&1
"""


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


def _write_release(home: Home, release: Release, settings: str) -> None:
    assert release.trial
    folder = home.releases / release.name
    folder.mkdir(parents=True, exist_ok=True)
    environment = importing_from(release.trial.bundles or release.bundles, release.trial.environment)
    script = START_SCRIPT.format(
        home=shlex.quote(str(home.folder)),
        boot_id=BOOT_ID,
        name=release.name,
        exports="\n".join(_export(key, value) for key, value in environment.items()),
        python=shlex.quote(sys.executable),
        settings=shlex.quote(str(folder / "settings.json")),
    )
    write_file(folder / "settings.json", settings)
    write_file(folder / "start", script)
    write_file(folder / "release.json", release.to_json())


def _export(name: str, value: str) -> str:
    """A search path goes before the one that the agent is started with."""
    inherited = f'"${{{name}:+:${name}}}"' if name.endswith("PATH") else ""
    return f"export {name}={shlex.quote(value)}{inherited}"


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
