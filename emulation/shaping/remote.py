"""Shapes chosen flows on a real machine, through a shell there. A timer on that machine undoes it.

Packets of the flows are led through an ifb device that has netem's lanes. The real interface keeps its own
queue, and other traffic, SSH included, is not touched. The two lanes of an access link hold the other
lanes inside them, so a packet crosses that first.
"""

import hashlib
import json
import shlex
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from emulation.commands import SYSTEM_PATH, EmulationError
from emulation.shaping import follower, netem
from emulation.shaping.as_root import RunCommand, SudoRefusal, run_as_root
from emulation.shaping.clocks import clock_ahead
from emulation.shaping.shape import Shape

UNDO_SECONDS = 60
AccessLink = tuple[Shape, Shape] | None  # up, and down

_NO_TC, _NO_NETEM, _NO_ROUTE, _UNDONE, _NO_PYTHON = range(72, 77)
_REFUSALS = {
    _NO_TC: "it does not have the program tc. Install the package iproute2 there",
    _NO_NETEM: "its kernel lacks netem, htb, tbf, u32, mirred or ifb. Install the modules",
    _NO_ROUTE: "it has no IPv4 route to a peer",
    _UNDONE: "its link shaping is gone, because its safety timer removed it or the board restarted",
    _NO_PYTHON: "a link's time series needs python3 on the board, and root cannot find it. Install it there",
}
# It counts sleeps and reads no clock: a board's clock can step by hours.
_TIMER = """\
idle=0
while [ $idle -lt $1 ]; do
    sleep 1
    if rm renewed 2>/dev/null; then idle=0; else idle=$((idle + 1)); fi
done
sh undo
"""
_TOLERATED_CLOCK_ERROR = 0.25  # seconds
_WAYS = ("egress", "ingress")
# It prints the follower's complaint, if there is one. The id may be another's by now, so it is checked.
_END_FOLLOWER = f"""\
if [ -f follower-pid ]; then
    pid=$(cat follower-pid)
    if grep -qs follower.py /proc/$pid/cmdline; then kill -s KILL -- "-$pid" "$pid" 2>/dev/null || true
    else echo "a link did not follow its time series ($(tail -n 1 follower.log))" >{follower.TROUBLE}; fi
    if [ -f {follower.TROUBLE} ]; then echo "{follower.TROUBLE}: $(cat {follower.TROUBLE})"; fi
    rm -f follower-pid {follower.TROUBLE}
fi"""


class Flow(NamedTuple):
    """The packets that go one way between this machine and `host`, to or from one port."""

    lane: int
    way: Literal["egress", "ingress"]
    host: str
    side: Literal["sport", "dport"]
    port: int


class RemoteShaper:
    def __init__(self, shell: RunCommand, owner: str, password: str = "") -> None:
        """`owner` is any text that tells this shaping from others on that machine. `password` is sudo's."""
        self._shell, self._password = shell, password
        mark = hashlib.sha256(owner.encode(errors="replace")).hexdigest()[:8]
        self._device, self._folder = f"edgebed{mark}", f"/run/edgebed-shaping-{mark}"
        self._priority = 1000 + int(mark, 16) % 30_000
        self._frame_bytes = 0
        self._access: AccessLink = None
        self._parents: dict[int, str] = {}  # of the lanes inside an access link
        self._has_series = False
        self._series_start: float | None = None
        self._troubles: list[str] = []

    def install(
        self,
        flows: Sequence[Flow],
        lanes: Sequence[Shape],
        undo_seconds: int = UNDO_SECONDS,
        access: AccessLink = None,
    ) -> None:
        """Lane n has `lanes[n]`. Nothing is changed if the machine cannot shape."""
        paths = self._find_paths(sorted({flow.host for flow in flows}))
        interfaces = sorted({interface for _, interface, _ in paths.values()})
        self._frame_bytes = 14 + max((int(mtu) for _, _, mtu in paths.values()), default=1500)
        self._access, lines, roots = access, [netem.root(self._device)], {}
        for number, (way, shape) in enumerate(zip(_WAYS, access or (), strict=False), len(lanes) + 1):
            handle, command = netem.inner_root(self._device, number, shape)
            lines += [*netem.lane(self._device, number, shape, self._frame_bytes), command]
            roots[way] = number, handle
        self._parents = {flow.lane + 1: roots[flow.way][1] for flow in flows if access}
        lines += self._lanes(lanes, access)
        for flow in flows:
            address, interface, _ = paths[flow.host]
            end = "dst" if flow.way == "egress" else "src"
            match = f"u32 match ip {end} {address}/32 match ip {flow.side} {flow.port} 0xffff"
            steps = [(netem.ROOT, roots[flow.way][0])] if access else []
            steps.append((self._parents.get(flow.lane + 1, netem.ROOT), flow.lane + 1))
            lines += [
                *(
                    f"filter add dev {self._device} parent {parent} protocol ip prio 1 {match}"
                    f" flowid {parent}{number:x}"
                    for parent, number in steps
                ),
                f"filter add dev {interface} {flow.way} protocol ip prio {self._priority} {match}"
                f" action mirred egress redirect dev {self._device}",
            ]
        self.undo()
        try:
            self._run(
                f"mkdir -m 700 {self._folder}; cd {self._folder}",
                _file("undo", self._undo_script(interfaces)),
                _file("timer", _TIMER),
                f"setsid sh timer {undo_seconds} </dev/null >/dev/null 2>&1 & echo $! >timer-pid",
                f"ip link add {self._device} txqueuelen 10000 type ifb; ip link set {self._device} up",
                *map(_add_hooks, map(shlex.quote, interfaces)),
                _tc(lines),
                *self._tracks(lanes, access),
            )
        except EmulationError:
            self.undo()
            raise

    def fits(self, access: AccessLink) -> bool:
        """Whether `change` can give it this access link."""
        return [*map(netem.is_paced, access or ())] == [*map(netem.is_paced, self._access or ())]

    def change(self, lanes: Sequence[Shape], access: AccessLink = None) -> None:
        """Series are at their means afterwards."""
        self._without_follower(_tc(self._lanes(lanes, access)), *self._tracks(lanes, access))

    def play(self, start: float | None) -> None:
        """Let series begin at this time.monotonic() of the caller's. None holds them at their means."""
        if not self._has_series or start == self._series_start:
            return
        command = f"python3 -I -S follower.py {self._folder}/tracks.json"
        if start is not None:
            ahead, error = clock_ahead(self._shell, "cat /proc/uptime", time.monotonic)
            if error > _TOLERATED_CLOCK_ERROR:
                self._troubles.append(
                    f"the time series of its links may be {error:.1f} s early or "
                    "late, because SSH to it is slow"
                )
            detached = f"setsid {command} {start + ahead} </dev/null 2>follower.log & echo $! >follower-pid"
            command = f"({detached}) | head -n 1"  # It prints a line once it has set the lanes.
        self._without_follower(command)
        self._series_start = start

    def take_troubles(self) -> list[str]:
        """What kept a series from being followed. It is learnt when the series is held again."""
        troubles, self._troubles = self._troubles, []
        return troubles

    def renew(self) -> None:
        self._run(f"touch {self._folder}/renewed || exit {_UNDONE}")

    def undo(self) -> None:
        self._run(f"if [ -f {self._folder}/undo ]; then sh {self._folder}/undo; fi; rm -rf {self._folder}")

    def _without_follower(self, *lines: str) -> None:
        said = self._run(f"cd {self._folder} || exit {_UNDONE}", _END_FOLLOWER, *lines)
        self._series_start, mark = None, f"{follower.TROUBLE}: "
        self._troubles += [line.removeprefix(mark) for line in said.splitlines() if line.startswith(mark)]

    def _lanes(self, lanes: Sequence[Shape], access: AccessLink) -> list[str]:
        return [
            line
            for n, shape in enumerate([*lanes, *(access or ())], start=1)
            for line in netem.lane(
                self._device, n, shape, self._frame_bytes, self._parents.get(n, netem.ROOT)
            )
        ]

    def _tracks(self, lanes: Sequence[Shape], access: AccessLink) -> list[str]:
        """The commands that store what `play` needs."""
        numbered = enumerate([*lanes, *(access or ())], start=1)
        tracks = netem.tracks(((self._device, n, shape) for n, shape in numbered), self._frame_bytes)
        self._has_series = bool(tracks)
        files = {
            "follower.py": Path(follower.__file__).read_text(encoding="utf-8"),
            "tracks.json": json.dumps(tracks),
        }
        needs = f"command -v python3 >/dev/null || exit {_NO_PYTHON}"
        return [needs, *(_file(name, text) for name, text in files.items())] if tracks else []

    def _find_paths(self, hosts: list[str]) -> dict[str, list[str]]:
        """For each host: its address, the interface towards it, and that one's MTU."""
        redirect = "filter add dev lo egress u32 match u32 0 0 action mirred egress redirect dev trial"
        trial = _tc([*netem.trial("trial"), "qdisc add dev lo clsact", redirect])
        said = self._run(
            f"command -v tc >/dev/null || exit {_NO_TC}",
            "modprobe ifb numifbs=0 2>/dev/null || true",
            f"unshare --net sh -ec {shlex.quote('ip link add trial type ifb; ' + trial)} || exit {_NO_NETEM}",
            f"for host in {shlex.join(hosts)}; do",
            "  case $host in *[!0-9.]*) address=$(getent ahostsv4 -- \"$host\" | sed 's/ .*//;q');;",
            "    *) address=$host;; esac",
            "  interface=$(ip -4 -o route get \"$address\" | sed 's/.* dev //;s/ .*//')",
            f'  [ -n "$interface" ] || {{ echo "$host" >&2; exit {_NO_ROUTE}; }}',
            '  echo "$address $interface $(ip -o link show dev "$interface" | sed "s/.* mtu //;s/ .*//")"',
            "done",
        )
        lines = said.splitlines()[-len(hosts) :] if hosts else []  # sudo's PAM modules may have printed too.
        return {host: line.split() for host, line in zip(hosts, lines, strict=True)}

    def _undo_script(self, interfaces: list[str]) -> str:
        lines = [f"cd {self._folder}", _END_FOLLOWER]
        for name in map(shlex.quote, interfaces):
            lines += [
                f"tc filter del dev {name} {way} prio {self._priority}" for way in ("ingress", "egress")
            ]
            left = f"$(tc filter show dev {name} ingress; tc filter show dev {name} egress)"
            lines.append(f'[ -f hooked-{name} ] && [ -z "{left}" ] && tc qdisc del dev {name} clsact')
        lines += [f"ip link del {self._device}", "timer=$(cat timer-pid)", f"rm -rf {self._folder}"]
        return "\n".join([*lines, 'kill -s KILL -- "-$timer"', "exit 0\n"])

    def _run(self, *lines: str) -> str:
        script = "\n".join([f"set -e; PATH=$PATH:{SYSTEM_PATH}", *lines, ""])
        try:
            status, output, errors = run_as_root(self._shell, script, self._password)
        except SudoRefusal:
            self._password = ""  # trying it at each renewal could lock the account
            raise
        if status:
            detail = errors.strip().splitlines()[:1]
            raise EmulationError(
                _REFUSALS.get(status, "a command failed") + "".join(f" ({line})" for line in detail)
            )
        return output


def _file(name: str, text: str) -> str:
    return f"printf %s {shlex.quote(text)} >{name}"


def _tc(lines: list[str]) -> str:
    return "\n".join(["tc -batch - <<'END'", *lines, "END"])


def _add_hooks(interface: str) -> str:
    present = f"tc qdisc show dev {interface} | grep -q clsact"
    return f"{present} || {{ touch hooked-{interface}; tc qdisc add dev {interface} clsact; }}"
