"""netem's lanes in the hub.

A pair's own lane is on the hub's port towards the receiver. Lanes that several pairs cross are on three
loops, veth pairs with both ends in the hub, through which packets are led first: up, shared and down.
"""

import json
import time
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import pairwise

from emulation.commands import EmulationError, attempt, batch, run
from emulation.namespaces import entering
from emulation.network.hub import Hub
from emulation.processes import insist, python_module
from emulation.shaping import follower, netem
from emulation.shaping.plan import ANY, DOWN, OWN, SHARED, UP, LaneKey, Plan
from emulation.shaping.routes import FIRST_TABLE
from emulation.shaping.shape import Shape

_LOOPS = (UP, SHARED, DOWN)
_FAR_END, _FAR_MAC = "169.254.0.1", "02:eb:00:00:00:01"
_FIRST_LOOP_TABLE, _ENTRY, _AFTER_LOOPS = 10, 100, FIRST_TABLE - 1
_FIRST_BYPASS = 0x800  # filters' places: the lanes of one service, then these, then the lane of all nodes
_FOLLOWER = "follower"


class HubNetem:
    def __init__(self, hub: Hub) -> None:
        self.hub = hub
        self._tracks = hub.folder / "series" / "tracks.json"
        self._trouble = self._tracks.with_name(follower.TROUBLE)

    def shape(self, plan: Plan, lanes: Mapping[LaneKey, Shape], changed: Collection[LaneKey]) -> None:
        """`lanes` has all that were ever made, in that order, so that a lane keeps its number."""
        hub, lines = self.hub, []
        if any(kind != OWN for kind, _, _ in changed):
            self._lead_through_loops(bool(plan.common_lanes))
        places = self._places(lanes)
        for key in (key for key in places if key in changed):
            lines += [*netem.lane(*places[key], lanes[key]), *self._filters(plan, key, *places[key])]
        # A device that has its root refuses a second; one that gets none fails the batch below.
        roots = "".join(netem.root(device) + "\n" for device in {self._device(key) for key in changed})
        attempt([*entering(hub.process), "tc", "-force", "-batch", "-"], roots)
        batch("tc", lines, entering(hub.process))

    def stop_following(self, *, was_following: bool) -> None:
        if was_following and not self.hub.processes.find(_FOLLOWER):
            self._trouble.write_text(
                f"a link did not follow its time series. See {self.hub.processes.log(_FOLLOWER)}"
            )
        self.hub.processes.stop(_FOLLOWER)

    def follow(self, lanes: Mapping[LaneKey, Shape], start: float | None, *, are_new: bool) -> None:
        if are_new:
            tracks = netem.tracks((*place, lanes[key]) for key, place in self._places(lanes).items())
            self._tracks.write_text(json.dumps(tracks))
        argv = [*entering(self.hub.process), *python_module("shaping.follower"), str(self._tracks)]
        if start is None:
            run(argv)
        else:
            processes = self.hub.processes
            processes.start(_FOLLOWER, [*argv, str(start - time.monotonic() + follower.now())])
            insist(processes.log(_FOLLOWER).read_text, "the links' series to begin")

    def trouble(self) -> tuple[int, str] | None:
        """The follower's last complaint, with its time."""
        try:
            return self._trouble.stat().st_mtime_ns, self._trouble.read_text()
        except FileNotFoundError:
            return None

    def _device(self, key: LaneKey) -> str:
        return self.hub.port(key[2]) if key[0] == OWN else f"to-{key[0]}"

    def _places(self, lanes: Mapping[LaneKey, Shape]) -> dict[LaneKey, tuple[str, int]]:
        """The device and number of each lane whose device is there."""
        numbers: Counter[str] = Counter()
        places, present = {}, self.hub.ports()
        for key in lanes:
            numbers[device := self._device(key)] += 1
            if device in present:
                places[key] = device, numbers[device]
        if max(numbers.values(), default=0) > netem.MAX_LANES:
            raise EmulationError(f"netem can shape at most {netem.MAX_LANES} links into one node")
        return places

    def _filters(self, plan: Plan, key: LaneKey, device: str, number: int) -> list[str]:
        if key != (SHARED, ANY, ANY):
            sender, receiver = (end and self.hub.address(end) for end in key[1:])
            return [netem.lane_filter(device, number, sender, receiver)]
        services = sorted({end for ends in plan.listed_pairs() for end in ends} - plan.nodes.keys())
        ways = [way for each in map(self.hub.address, services) for way in ((each, ""), ("", each))]
        bypasses = [
            netem.lane_filter(device, 0, *way, place) for place, way in enumerate(ways, _FIRST_BYPASS)
        ]
        return [*bypasses, netem.lane_filter(device, number, "", "", netem.MAX_LANES)]

    def _lead_through_loops(self, wanted: bool) -> None:
        """What is made stays, and only the way in comes and goes. This machine's own traffic never enters."""
        hub, lines = self.hub, []
        for table, loop in enumerate(_LOOPS, _FIRST_LOOP_TABLE):
            lines += [
                f"link add to-{loop} type veth peer name from-{loop} address {_FAR_MAC}",
                *(f"link set {end}-{loop} up" for end in ("to", "from")),
                f"neighbour replace {_FAR_END} lladdr {_FAR_MAC} dev to-{loop} nud permanent",
                f"route replace default via {_FAR_END} dev to-{loop} onlink table {table}",
            ]
        rules = [
            *(
                f"iif from-{loop} lookup {table}"
                for table, (loop, _) in enumerate(pairwise(_LOOPS), _FIRST_LOOP_TABLE + 1)
            ),
            f"iif from-{_LOOPS[-1]} goto {_AFTER_LOOPS}",
            *(f"{end} {hub.host_address} goto {_AFTER_LOOPS}" for end in ("from", "to")),
        ]
        lines += [f"rule add nop priority {_AFTER_LOOPS}"]
        lines += [f"rule add {rule} priority {priority}" for priority, rule in enumerate(rules, 2)]
        attempt([*entering(hub.process), "ip", "-force", "-batch", "-"], "\n".join(lines) + "\n")
        shown = run([*entering(hub.process), "ip", "rule", "show"]).split()
        if any(f"{priority}:" not in shown for priority in (_AFTER_LOOPS, *range(2, 2 + len(rules)))):
            raise EmulationError(
                "cannot route packets through shared links. Take the testbed down, and deploy"
            )
        if wanted != (f"{_ENTRY}:" in shown):
            entry = f"rule {'add' if wanted else 'del'} lookup {_FIRST_LOOP_TABLE} priority {_ENTRY}"
            batch("ip", [entry], entering(hub.process))
