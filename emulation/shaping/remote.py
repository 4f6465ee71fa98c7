"""Shapes chosen flows on a real machine, through a shell there. A timer on that machine undoes it.

Packets of the flows are led through an ifb device that has netem's lanes. The real interface keeps its own
queue, and other traffic, SSH included, is not touched.
"""

import hashlib
import shlex
from collections.abc import Sequence
from typing import Literal, NamedTuple

from emulation.commands import SYSTEM_PATH, EmulationError
from emulation.shaping import netem
from emulation.shaping.as_root import RunCommand, SudoRefusal, run_as_root
from emulation.shaping.shape import Shape

UNDO_SECONDS = 60

_NO_TC, _NO_NETEM, _NO_ROUTE, _UNDONE = range(72, 76)
_REFUSALS = {
    _NO_TC: "it has no tc. Install iproute2",
    _NO_NETEM: "its kernel lacks netem, htb, tbf, u32, mirred or ifb. Install the modules",
    _NO_ROUTE: "it has no IPv4 route to a peer",
    _UNDONE: "its timer has undone the shaping, or it has restarted",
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

    def install(
        self, flows: Sequence[Flow], lanes: Sequence[Shape], undo_seconds: int = UNDO_SECONDS
    ) -> None:
        """Lane n has `lanes[n]`. Nothing is changed if the machine cannot shape."""
        paths = self._find_paths(sorted({flow.host for flow in flows}))
        interfaces = sorted({interface for _, interface, _ in paths.values()})
        self._frame_bytes = 14 + max((int(mtu) for _, _, mtu in paths.values()), default=1500)
        lines = [netem.root(self._device), *self._lanes(lanes)]
        for flow in flows:
            address, interface, _ = paths[flow.host]
            end = "dst" if flow.way == "egress" else "src"
            match = f"u32 match ip {end} {address}/32 match ip {flow.side} {flow.port} 0xffff"
            lines += [
                f"filter add dev {self._device} parent 1: protocol ip prio 1 {match}"
                f" flowid 1:{flow.lane + 1:x}",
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
            )
        except EmulationError:
            self.undo()
            raise

    def change(self, lanes: Sequence[Shape]) -> None:
        self._run(f"[ -d {self._folder} ] || exit {_UNDONE}", _tc(self._lanes(lanes)))

    def renew(self) -> None:
        self._run(f"touch {self._folder}/renewed || exit {_UNDONE}")

    def undo(self) -> None:
        self._run(f"if [ -f {self._folder}/undo ]; then sh {self._folder}/undo; fi; rm -rf {self._folder}")

    def _lanes(self, lanes: Sequence[Shape]) -> list[str]:
        numbered = enumerate(lanes, start=1)
        return [
            line for n, shape in numbered for line in netem.lane(self._device, n, shape, self._frame_bytes)
        ]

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
        lines = [f"cd {self._folder}"]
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
