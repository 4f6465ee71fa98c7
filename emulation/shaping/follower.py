"""Makes netem's lanes follow their series, by changing them at each step.

It stands alone and runs on Python 3.6, so that a board can be sent it. Its arguments are a file of tracks
(see `netem.tracks`) and the time of the series' start since boot. Without a start it sets the lanes to their
means and ends. If it cannot keep to the steps, it says so in a file named `trouble` beside the tracks.
"""

import json
import os
import socket
import subprocess
import sys
import time
from bisect import bisect_right
from contextlib import suppress
from typing import Any

READY, TROUBLE = "the lanes are set", "trouble"
LATE_SECONDS, TOLERATED_SHARE, TOLERATED_STEPS = 0.025, 0.05, 2
_SINCE_BOOT = 7  # CLOCK_BOOTTIME, which /proc/uptime shows too
# An IPv4 frame for nobody. A token bucket notices a higher rate only when its device is given a packet.
_NUDGE = bytes.fromhex("02ebffffffff02ebffffffff0800") + bytes(46)
_UNKNOWN_WORD, _LINES_AT_ONCE = "step-is-set", 200  # so few that the complaints fit into a pipe


def now() -> float:
    return time.clock_gettime(_SINCE_BOOT)


class Setter:
    """One tc serves for all steps, since starting it takes longer than its work."""

    def __init__(self) -> None:
        pipe = subprocess.PIPE
        self._tc: Any = subprocess.Popen(["tc", "-force", "-batch", "-"], stdin=pipe, stderr=pipe)
        self._nudger = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)

    def set(self, changes: Any) -> None:
        """Each change is a track and one of its settings."""
        lines = [
            command + arguments
            for track, setting in changes
            for lane in track["lanes"]
            for command, arguments in zip(lane, setting)  # noqa: B905
        ]
        for first in range(0, len(lines), _LINES_AT_ONCE):
            self._run(lines[first : first + _LINES_AT_ONCE])
        for device in {device for track, _ in changes for device in track["devices"]}:
            with suppress(OSError):
                self._nudger.sendto(_NUDGE, (device, 0))

    def _run(self, lines: Any) -> None:
        """tc says nothing when it is done, but it does complain of an unknown word. Old ones read ahead."""
        self._tc.stdin.write("\n".join([*lines, _UNKNOWN_WORD, "", ""]).encode())
        self._tc.stdin.flush()
        said = ""
        while "Command failed" not in said:
            said += self._tc.stderr.readline().decode(errors="replace") or sys.exit("tc has ended")
        if _UNKNOWN_WORD not in said:
            sys.exit("tc failed: " + " ".join(said.split()))


def _step(track: Any, seconds: float) -> Any:
    """The setting at so many seconds after the start, and when it ends."""
    rounds, rest = divmod(seconds, track["period"])
    after = bisect_right(track["times"], rest)
    end = track["times"][after] if after < len(track["times"]) else track["period"]
    return track["settings"][after - 1], rounds * track["period"] + end


def _follow(setter: Setter, tracks: Any, start: float, due: Any) -> None:
    trouble = os.path.join(os.path.dirname(sys.argv[1]), TROUBLE)
    steps, late, has_complained = 0, 0, False
    while True:
        next_due = min(due)
        time.sleep(max(0.0, next_due - now()))
        moment, changes = max(now(), next_due) + 1e-6, []
        for number, track in enumerate(tracks):
            if due[number] <= moment:
                setting, end = _step(track, moment - start)
                due[number] = start + end
                changes.append((track, setting))
        setter.set(changes)
        steps, late = steps + 1, late + (now() - next_due > LATE_SECONDS)
        if late > max(TOLERATED_STEPS, TOLERATED_SHARE * steps):
            has_complained = True
            _write(
                trouble,
                f"{late} of {steps} changes in a link's time series were applied more than "
                f"{LATE_SECONDS * 1e3:g} ms late",
            )
        elif has_complained:
            has_complained = False
            os.unlink(trouble)


def _write(path: str, text: str) -> None:
    with open(path, "w") as file:
        file.write(text)


def main() -> None:
    with suppress(OSError):  # A link must not fall behind because the nodes at its ends are busy.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))
    with open(sys.argv[1]) as file:
        tracks = json.load(file)
    setter, start = Setter(), float(sys.argv[2]) if len(sys.argv) > 2 else None
    moment = now()
    is_held = start is None or moment < start
    setter.set(
        [(each, each["means"] if is_held else _step(each, moment - (start or 0))[0]) for each in tracks]
    )
    print(READY, flush=True)
    if start is not None:
        due = [start if is_held else start + _step(track, moment - start)[1] for track in tracks]
        _follow(setter, tracks, start, due)


if __name__ == "__main__":
    main()
