"""Gives each pair of ends its shape, in the hub. That is mid-path, so no sender is told of a loss.

Each sender has a routing table there, which cuts a link or leads it through the delay line. What is not
shaped is forwarded by the kernel alone.
"""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from emulation.commands import EmulationError, attempt, batch, run
from emulation.namespaces import entering
from emulation.network.hub import Hub
from emulation.processes import as_stored
from emulation.service import Service
from emulation.shaping import delay_line, netem
from emulation.shaping.shape import CUT, UNSHAPED, Shape
from emulation.state_files import read_state, write_state

NETEM, DELAY_LINE = "netem", "delay-line"
TOLERATED_SHARE, TOLERATED_PACKETS = 0.05, 10  # of late packets, and of CPU time that a hypervisor takes
_FIRST_TABLE = 1000
_RECEIVE_DROPS, _SEND_DROPS = 3, 11

Direction = tuple[str, str]


def best_backend() -> str:
    tried = attempt(["unshare", "--net", "tc", "-batch", "-"], "\n".join(netem.trial("lo")) + "\n")
    return DELAY_LINE if tried.returncode else NETEM


class Shaper:
    def __init__(self, hub: Hub) -> None:
        self.hub = hub
        self.line = Service(hub.processes, "shaping.delay_line")
        self._file = hub.folder / "shapes.json"
        self._counts: Counter[str] = Counter()

    @property
    def backend(self) -> str | None:
        return (read_state(self._file) or {}).get("backend")

    def start(self, backend: str) -> None:
        """Prepare a hub that has no shapes yet."""
        if backend == DELAY_LINE:
            device = delay_line.DEVICE
            # The device outlives the process, so without it links are dead rather than unshaped.
            setup = [f"tuntap add {device} mode tun vnet_hdr", f"link set {device} txqueuelen 20000 up"]
            batch("ip", [*setup, f"rule add iif {device} lookup main priority 1"], entering(self.hub.process))
        write_state(self._file, {"backend": backend, "hub": as_stored(self.hub.process), "lanes": []})

    @property
    def is_started(self) -> bool:
        return (read_state(self._file) or {}).get("hub") == as_stored(self.hub.process)

    def apply(self, wanted: Mapping[Direction, Shape], renewed: frozenset[str] = frozenset()) -> bool:
        """Make links as `wanted`, and the rest unshaped. The ends in `renewed` were attached anew."""
        state = read_state(self._file)
        applied = {(a, b): shape and Shape(*shape) for a, b, shape in state["lanes"]}
        line_is_new = state["backend"] == DELAY_LINE and not self.line.running
        changes = {
            direction: shape
            for direction, shape in {**dict.fromkeys(applied, UNSHAPED), **wanted}.items()
            if shape != applied.get(direction, UNSHAPED)
            or (direction in applied and (line_is_new or direction[1] in renewed))
        }
        if line_is_new:
            self.line.start(entering(self.hub.process))
        elif not changes:
            return False
        # Until the work is done these lanes count as unknown, so that a later process does it again.
        self._save(state, {**applied, **dict.fromkeys(changes)})
        if state["backend"] == NETEM:
            self._apply_netem(changes, list({**applied, **changes}))
        else:
            self.line.ask([[*map(self.hub.address, ends), shape] for ends, shape in changes.items()])
        self._route(changes, through_line=state["backend"] == DELAY_LINE)
        self._save(state, {**applied, **changes})
        return True

    def strain(self) -> list[str]:
        """Reasons to think that delays were not kept since the last call."""
        try:
            counts = self._count()
        except EmulationError as error:
            return [str(error)]
        new, self._counts = counts - self._counts, counts
        reasons = []
        if new["late"] > max(TOLERATED_PACKETS, TOLERATED_SHARE * new["sent"]):
            reasons.append(
                f"the host was too busy: {new['late']} of {new['sent']} packets were delayed too long"
            )
        if new["dropped"] > TOLERATED_PACKETS:
            reasons.append(f"the host was too busy: it dropped {new['dropped']} packets between nodes")
        if new["stolen"] > max(TOLERATED_PACKETS, TOLERATED_SHARE * new["ticks"]):
            reasons.append(
                f"the host was too busy: its hypervisor took {new['stolen'] / new['ticks']:.0%} of it"
            )
        return reasons

    def _count(self) -> Counter[str]:
        ports = self.hub.ports().values()
        counts = Counter(dropped=sum(port[_RECEIVE_DROPS] + port[_SEND_DROPS] for port in ports))
        if self.backend == DELAY_LINE:
            counts.update(self.line.ask([]))
        else:  # netem runs on the kernel's timers, which are late only when the whole machine is.
            ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
            counts.update(ticks=sum(ticks), stolen=ticks[-1])
        return counts

    def _save(self, state: dict[str, object], lanes: Mapping[Direction, Shape | None]) -> None:
        write_state(self._file, {**state, "lanes": [[*ends, shape] for ends, shape in lanes.items()]})

    def _apply_netem(self, changes: Mapping[Direction, Shape], all_lanes: list[Direction]) -> None:
        hub, present = self.hub, self.hub.ports()
        numbers: Counter[str] = Counter()
        lines = []
        for sender, receiver in all_lanes:  # The list only grows, so a lane keeps its number.
            port = hub.port(receiver)
            numbers[port] += 1
            if (sender, receiver) in changes and port in present:
                lines += netem.lane(port, numbers[port], changes[sender, receiver])
                lines.append(
                    netem.lane_filter(port, numbers[port], hub.address(sender), hub.address(receiver))
                )
        if max(numbers.values(), default=0) > netem.MAX_LANES:
            raise EmulationError(f"netem can shape at most {netem.MAX_LANES} links into one node")
        # A port that has its root refuses a second; one that gets none fails the batch below.
        roots = "".join(netem.root(port) + "\n" for port in {hub.port(end) for _, end in changes})
        attempt([*entering(hub.process), "tc", "-force", "-batch", "-"], roots)
        batch("tc", lines, entering(hub.process))

    def _route(self, changes: Mapping[Direction, Shape], *, through_line: bool) -> None:
        hub = self.hub
        tables = {sender: _FIRST_TABLE + hub.layout.slots[sender] for sender, _ in changes}
        addresses = {end: hub.address(end) for end in hub.layout.slots}
        routes = []
        for (sender, receiver), shape in changes.items():
            if shape == CUT:
                route = f"blackhole {addresses[receiver]}"
            elif through_line and shape != UNSHAPED:
                route = f"{addresses[receiver]} dev {delay_line.DEVICE}"
            else:
                route = f"throw {addresses[receiver]}"
            routes.append(f"route replace {route} table {tables[sender]}")
        batch("ip", routes, entering(hub.process))
        ruled = run([*entering(hub.process), "ip", "rule", "show"]).split()
        rules = [
            f"rule add from {addresses[sender]} lookup {table} priority {table}"
            for sender, table in tables.items()
            if f"{table}:" not in ruled
        ]
        batch("ip", rules, entering(hub.process))
