"""Runs `agent_node.selfcheck` as the agent runs: with its bundles, environment and settings."""

from __future__ import annotations

import json
import os
import re
import resource
import signal
import subprocess
import sys
from typing import Any

from . import StepError
from .home import Home, Release
from .trial import importing_from


def run(folder: str, agent_bundle: str, seconds_each: int) -> list[dict[str, Any]]:
    """The outcome of each recording, a line of standard input. After a crash a new process goes on."""
    home, recordings = Home(folder), sys.stdin.buffer.readlines()
    release = home.release()
    if release is None:
        raise StepError("no agent is deployed there. Run `orchestrator deploy`")
    if agent_bundle not in release.bundles:
        raise StepError("its agent runs different code from this copy of Edgebed. Run `orchestrator deploy`")
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    outcomes: list[dict[str, Any]] = []
    while len(outcomes) < len(recordings):
        done = subprocess.run(
            [sys.executable, "-m", "agent_node.selfcheck", "current/settings.json", str(seconds_each)],
            input=b"".join(recordings[len(outcomes) :]),
            capture_output=True,
            cwd=home.folder,
            env=agents_environment(release),
        )
        outcomes += map(json.loads, done.stdout.splitlines())
        if len(outcomes) < len(recordings):
            cause = cause_of_death(done.returncode, done.stderr.decode(errors="replace"), seconds_each)
            outcomes.append({"verdict": "crashed", "cause": cause})
    return outcomes


def agents_environment(release: Release) -> dict[str, str]:
    assert release.trial
    bundles = release.trial.bundles or release.bundles
    return importing_from(bundles, {**os.environ, **release.trial.environment})


def cause_of_death(status: int, said: str, seconds: int) -> str:
    if status >= 0:
        return (said.strip() or f"it ended with status {status}").splitlines()[-1]
    # faulthandler lists the innermost frame first.
    frame = re.search(r'File ".*/(agent_node/.*)", line (\d+) in', said.rpartition("recent call first")[2])
    place = f" ({frame[1]}:{frame[2]})" if frame else ""
    if status == -signal.SIGALRM:
        return f"it did not finish within {seconds} s{place}"
    return f"it died by {signal.Signals(-status).name}{place}"
