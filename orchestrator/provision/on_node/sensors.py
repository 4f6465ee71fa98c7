"""Tries a node's sensors with the readers of the agent that is deployed there."""

from __future__ import annotations

import contextlib
import grp
import os
import sys
from pathlib import Path

from . import StepError, agent
from .home import Home

STARTED_TOO_EARLY = "the agent was started before its user joined the group video. Reboot the board"


def check(folder: str) -> dict[str, dict[str, str | None]]:
    """As `Sensors.check` gives them."""
    home = Home(folder)
    release = home.release()
    if release is None:
        raise StepError("no agent is deployed there. Run `orchestrator deploy`")
    sys.path.insert(0, str(home.bundles / release.bundles[0]))
    from agent_node.sensors import Sensors
    from agent_node.sensors.firmware import is_a_pi

    states = Sensors(home.folder).check()
    if is_a_pi(Path("/")) and _only_the_login_is_in_video(home):
        for name in "throttled", "power_w":
            if states[name]["state"] == "read":
                states[name] = {"state": "unreadable", "problem": STARTED_TOO_EARLY}
    return states


def _only_the_login_is_in_video(home: Home) -> bool:
    """A process keeps the groups that it began with, and so does the user's systemd, which restarts it."""
    running = agent.process(home)
    with contextlib.suppress(KeyError, OSError):
        video = grp.getgrnam("video").gr_gid
        if running and os.geteuid() and video in os.getgroups():
            status = Path(f"/proc/{running.pid}/status").read_text()
            return str(video) not in status.partition("Groups:")[2].partition("\n")[0].split()
    return False
