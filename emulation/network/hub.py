"""A router in a network namespace of its own. Every end of a testbed hangs on it by a veth pair.

This machine gets one interface and one route. Its sysctls and firewall are not touched.
"""

import secrets
import socket
from dataclasses import asdict, dataclass, field
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from emulation.commands import EmulationError, attempt, batch, run
from emulation.linux.files import folder_lock
from emulation.linux.process import Process
from emulation.namespaces import entering
from emulation.network.subnets import free_subnet, routed_networks
from emulation.processes import Processes, as_stored
from emulation.state_files import read_state, write_state

HOST_PORT = "host"
_GATEWAY_SLOT, _HOST_SLOT = 1, 2
_GATEWAY_MAC = "02:eb:00:00:00:01"
_ROUTER_SETTINGS = (
    "cd /proc/sys/net/ipv4 && echo 1 >ip_forward"
    " && for each in all default; do echo 0 >conf/$each/rp_filter; done"
)


@dataclass
class AddressPlan:
    token: str = field(default_factory=lambda: secrets.token_hex(4))  # in the name of all that is ours
    subnet: str = ""
    slots: dict[str, int] = field(default_factory=dict)  # an end's address, counted from the subnet's
    on_host: list[str] = field(default_factory=list)  # ends that are addresses of this machine


class Hub:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.processes = Processes(folder / "processes")
        self.reload()

    def reload(self) -> None:
        self.layout = AddressPlan(**read_state(self.folder / "layout.json") or {})

    @property
    def process(self) -> Process:
        if process := self.processes.find("hub"):
            return process
        raise EmulationError("the emulated network is not up. Deploy first")

    @property
    def interface(self) -> str:
        return f"edgebed{self.layout.token}"

    @property
    def is_up(self) -> bool:
        """Whole, and reachable from the caller's network namespace."""
        is_whole = (self.folder / "hub-ready").exists() and self.processes.find("hub") is not None
        return is_whole and self._interface_is_here()

    @property
    def host_address(self) -> str:
        """Where this machine's own connections come from. It is no end, so it is never shaped."""
        return self._address(_HOST_SLOT)

    def address(self, end: str) -> str:
        if end not in self.layout.slots:
            raise EmulationError(f"'{end}' is not part of the emulated network. Deploy first")
        return self._address(self.layout.slots[end])

    def contains(self, host: str) -> bool:
        try:
            return IPv4Address(host) in IPv4Network(self.layout.subnet)
        except ValueError:
            return False

    def port(self, end: str) -> str:
        """The hub's interface towards an end."""
        return HOST_PORT if end in self.layout.on_host else f"end{self.layout.slots[end]}"

    def ports(self) -> dict[str, list[int]]:
        """The hub's interfaces, each with its counters as /proc/net/dev orders them."""
        lines = Path(f"/proc/{self.process.pid}/net/dev").read_text().splitlines()[2:]
        rows = (line.partition(":") for line in lines)
        return {name.strip(): [int(count) for count in counts.split()] for name, _, counts in rows}

    def start(self) -> None:
        """Make a new, empty hub. The ends of an earlier one keep their addresses if these are free."""
        self.stop()
        self._save()
        hub = self.processes.hold_namespace("hub")
        run([*entering(hub), "sh", "-c", _ROUTER_SETTINGS])
        with folder_lock(Path("/run")):  # Another testbed may be choosing too.
            taken = routed_networks()
            if not self.layout.subnet or any(IPv4Network(self.layout.subnet).overlaps(n) for n in taken):
                self.layout.subnet = str(free_subnet(taken))
                self._save()
            batch("ip", [self._cable(self.interface, _HOST_SLOT, HOST_PORT, hub.pid)])
            batch("ip", self._end_setup(self.interface, _HOST_SLOT))
        gateway = ["link set lo up", f"address add {self._address(_GATEWAY_SLOT)}/32 dev lo"]
        batch("ip", [*gateway, *self._port_setup(HOST_PORT, _HOST_SLOT, _HOST_SLOT)], entering(hub))
        (self.folder / "hub-ready").touch()

    def stop(self) -> None:
        (self.folder / "hub-ready").unlink(missing_ok=True)
        # The kernel clears a namespace later, in the background. This way the route is gone on return.
        if self._interface_is_here():
            attempt(["ip", "link", "delete", self.interface])
        elif hub := self.processes.find("hub"):
            attempt([*entering(hub), "ip", "link", "delete", HOST_PORT])
        self.processes.stop("hub")

    def reserve(self, ends: list[str], on_host: list[str]) -> None:
        """Give addresses to ends that have none. Those `on_host` become addresses of this machine."""
        slots, subnet = self.layout.slots, IPv4Network(self.layout.subnet)
        for end in [*on_host, *ends]:
            slots.setdefault(end, _HOST_SLOT + 1 + len(slots))
        if _HOST_SLOT + len(slots) >= subnet.num_addresses - 1:
            raise EmulationError(f"one machine holds at most {subnet.num_addresses - 6} nodes")
        self.layout.on_host = on_host
        self._save()
        batch("ip", [f"address replace {self.address(end)}/32 dev {self.interface}" for end in on_host])
        routes = [line for end in on_host for line in self._port_setup(HOST_PORT, slots[end], _HOST_SLOT)]
        batch("ip", routes, entering(self.process))

    def is_attached(self, end: str, process: Process) -> bool:
        return read_state(self._attachment(end)) == as_stored(process) + as_stored(self.process)

    def attach(self, end: str, process: Process) -> None:
        """Connect the network namespace of `process`, where the interface is eth0."""
        hub, port, slot = self.process, self.port(end), self.layout.slots[end]
        attempt([*entering(hub), "ip", "link", "delete", port])  # Left by an earlier process, or half made.
        attempt([*entering(process), "ip", "link", "delete", "eth0"])
        inside = ["link set lo up", self._cable("eth0", slot, port, hub.pid), *self._end_setup("eth0", slot)]
        batch("ip", inside, entering(process))
        batch("ip", self._port_setup(port, slot, slot), entering(hub))
        write_state(self._attachment(end), as_stored(process) + as_stored(hub))

    def _interface_is_here(self) -> bool:
        return any(name == self.interface for _, name in socket.if_nameindex())

    def _attachment(self, end: str) -> Path:
        return self.folder / "attached" / f"{self.layout.slots[end]}.json"

    def _save(self) -> None:
        write_state(self.folder / "layout.json", asdict(self.layout))

    def _address(self, slot: int) -> str:
        return str(IPv4Network(self.layout.subnet)[slot])

    def _cable(self, device: str, slot: int, port: str, hub_pid: int) -> str:
        far_end = f"name {port} address {_GATEWAY_MAC} netns {hub_pid}"
        return f"link add {device} address {self._mac(slot)} type veth peer {far_end}"

    def _mac(self, slot: int) -> str:
        return f"02:eb:00:00:{slot >> 8:02x}:{slot & 255:02x}"

    # Neighbours are permanent: no packet waits for ARP, and the kernel's table of 1024 does not fill.
    def _end_setup(self, device: str, slot: int) -> list[str]:
        address, gateway = self._address(slot), self._address(_GATEWAY_SLOT)
        return [
            f"address add {address}/32 dev {device}",
            f"link set {device} up",
            f"neighbour add {gateway} lladdr {_GATEWAY_MAC} dev {device} nud permanent",
            # TCP behaves the same on every host, and as Linux does by default.
            f"route add {self.layout.subnet} via {gateway} dev {device} onlink src {address} congctl cubic",
        ]

    def _port_setup(self, port: str, slot: int, interface_slot: int) -> list[str]:
        address = self._address(slot)
        return [
            f"link set {port} up",
            f"neighbour replace {address} lladdr {self._mac(interface_slot)} dev {port} nud permanent",
            f"route replace {address}/32 dev {port}",
        ]
