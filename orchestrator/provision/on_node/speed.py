"""Runs `agent_node.speed_trial` as the agent runs, in a scratch folder on the disk of its cache."""

from __future__ import annotations

import json
import resource
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from . import StepError
from .home import Home
from .replays import agents_environment, cause_of_death

SCRATCH = "speed-trial"  # always the same, so that what a power cut left goes with the next trial
LEAST_FREE_BYTES = 2**26
SECONDS_EACH = 120


class Speed(NamedTuple):
    """Seconds, and bits a second. What could not be measured is None, and `problems` says why."""

    problems: list[str]
    hit: float | None = None
    hit_on_processor: float | None = None  # the rest of a hit was waiting
    decision: float | None = None
    provider: str | None = None  # what ran the decision's network
    disk_read: float | None = None
    disk_write: float | None = None
    uncached_read: float | None = None  # these two go past the page cache
    flushed_write: float | None = None


def run(folder: str) -> Speed:
    home = Home(folder)
    release = home.release()
    if release is None:
        raise StepError("no agent is deployed there. Run `orchestrator deploy`")
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    cache = home.folder / "data" / "cache"
    scratch = (cache if cache.is_dir() else home.folder) / SCRATCH
    found: dict[str, Any] = {}
    problems = []
    for part, what in (("serving", "hits and its disk"), ("decision", "decisions")):
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            scratch.mkdir()
            if part == "serving" and shutil.disk_usage(scratch).free < LEAST_FREE_BYTES:
                raise StepError(
                    f"its disk has under {LEAST_FREE_BYTES >> 20} MiB free. Free some disk space there"
                )
            found.update(_time(part, home, agents_environment(release), scratch))
        except StepError as error:
            problems.append(f"its {what} could not be timed: {error}")
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return Speed(problems, **found)


def _time(part: str, home: Home, environment: dict[str, str], scratch: Path) -> dict[str, Any]:
    arguments = [part, "current/settings.json", str(scratch), str(SECONDS_EACH)]
    done = subprocess.run(
        [sys.executable, "-B", "-m", "agent_node.speed_trial", *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        cwd=home.folder,
        env=environment,
    )
    if done.returncode:
        raise StepError(cause_of_death(done.returncode, done.stderr.decode(errors="replace"), SECONDS_EACH))
    times: dict[str, Any] = json.loads(done.stdout.splitlines()[-1])
    return times
