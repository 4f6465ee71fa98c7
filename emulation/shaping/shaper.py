"""Carries out a plan in the hub. That is mid-path, so no sender is told of a loss.

Under netem, pairs of nodes that are not likely to talk get no lanes. If they do talk, the delay line does the
work of their own lane.
"""

import hashlib
import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from emulation.commands import EmulationError, attempt, batch
from emulation.namespaces import entering
from emulation.network.hub import Hub
from emulation.processes import as_stored
from emulation.service import Service
from emulation.shaping import delay_line, netem
from emulation.shaping.hub_netem import HubNetem
from emulation.shaping.plan import OWN, LaneKey, Plan, stored_shape
from emulation.shaping.routes import Routes, change_routes, routes_for
from emulation.shaping.shape import UNSHAPED, Shape
from emulation.state_files import read_state, write_state

NETEM, DELAY_LINE = "netem", "delay-line"
TOLERATED_SHARE, TOLERATED_PACKETS = 0.05, 10  # of late packets, and of CPU time that a hypervisor takes
_LAYOUT = 2  # of the hub's routes and lanes, and of what the delay line is told
_UNKNOWN = "unknown"  # until work is done, so that a later process does it again
_RECEIVE_DROPS, _SEND_DROPS = 3, 11


def best_backend() -> str:
    tried = attempt(["unshare", "--net", "tc", "-batch", "-"], "\n".join(netem.trial("lo")) + "\n")
    return DELAY_LINE if tried.returncode else NETEM


class Shaper:
    def __init__(self, hub: Hub) -> None:
        self.hub = hub
        self.line = Service(hub.processes, "shaping.delay_line")
        self._file = hub.folder / "shapes.json"
        self._series = hub.folder / "series"
        self._netem = HubNetem(hub)
        self._counts: Counter[str] = Counter()
        self._told_trouble: tuple[int, str] | None = None

    @property
    def backend(self) -> str | None:
        return (read_state(self._file) or {}).get("backend")

    def start(self, backend: str) -> None:
        """Prepare a hub that has no shapes yet."""
        state = {"backend": backend, "hub": as_stored(self.hub.process), "layout": _LAYOUT}
        write_state(self._file, {**state, "lanes": [], "routes": [], "line": None, "series_start": None})

    def stop(self) -> None:
        self.line.stop()
        self._netem.stop_following(was_following=False)

    @property
    def is_started(self) -> bool:
        return (read_state(self._file) or {}).get("hub") == as_stored(self.hub.process)

    @property
    def is_current(self) -> bool:
        """Started, and not by an earlier release."""
        return self.is_started and read_state(self._file).get("layout") == _LAYOUT

    def apply(self, plan: Plan, renewed: frozenset[str] = frozenset()) -> bool:
        """True if anything changed. The ends in `renewed` were attached anew."""
        state, pairs = read_state(self._file), dict.fromkeys(plan.listed_pairs())
        if on_line := state["backend"] == DELAY_LINE:
            rest_on_line = plan.shapes_unlisted_pairs or bool(plan.common_lanes)
            changed = self._tell_line(state, plan)
        else:
            rest_on_line = plan.shapes_unlisted_pairs and plan.neighbours is not None
            pairs |= dict.fromkeys(plan.likely_pairs() if plan.shapes_unlisted_pairs else ())
            lanes = {(OWN, *ends): plan.own(*ends) for ends in pairs} | plan.common_lanes
            changed = self._set_netem(state, plan, lanes, renewed)
            if rest_on_line:
                own = {key: shape for key, shape in plan.lanes.items() if key[0] == OWN}
                changed |= self._tell_line(state, replace(plan, lanes=own))
        routes = routes_for(self.hub, plan, pairs, on_line=on_line, rest_on_line=rest_on_line)
        return self._set_routes(state, routes) or changed

    def strain(self) -> list[str]:
        """Reasons to think that delays were not kept since the last call."""
        try:
            counts = self._count()
        except EmulationError as error:
            return [str(error)]
        new, self._counts = counts - self._counts, counts
        told, trouble = self._told_trouble, self._netem.trouble()
        self._told_trouble = trouble
        reasons = [trouble[1]] if trouble and trouble != told else []
        if new["late"] > max(TOLERATED_PACKETS, TOLERATED_SHARE * new["sent"]):
            reasons.append(
                f"the host was too busy: {new['late']} of {new['sent']} packets were delayed too long"
            )
        if new["dropped"] > TOLERATED_PACKETS:
            reasons.append(f"the host was too busy: it dropped {new['dropped']} packets between nodes")
        if new["stolen"] > max(TOLERATED_PACKETS, TOLERATED_SHARE * new["ticks"]):
            reasons.append(
                "the host was too busy: its hypervisor took "
                f"{new['stolen'] / new['ticks']:.0%} of its CPU time"
            )
        return reasons

    def _count(self) -> Counter[str]:
        ports = self.hub.ports().values()
        counts = Counter(dropped=sum(port[_RECEIVE_DROPS] + port[_SEND_DROPS] for port in ports))
        state = read_state(self._file) or {}
        if state.get("line"):
            counts.update(self.line.ask([]))
        if state.get("backend") != DELAY_LINE:  # The kernel's timers are late only when the whole machine is.
            ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
            counts.update(ticks=sum(ticks), stolen=ticks[-1])
        return counts

    def _save(self, state: dict[str, Any], **changes: Any) -> None:
        state.update(changes)
        write_state(self._file, state)

    def _make_line_device(self) -> None:
        """The device outlives the process, so without that links are dead rather than unshaped."""
        device = delay_line.DEVICE
        setup = [f"tuntap add {device} mode tun vnet_hdr", f"link set {device} txqueuelen 20000 up"]
        if device not in self.hub.ports():
            batch("ip", [f"rule add iif {device} lookup main priority 1", *setup], entering(self.hub.process))

    def _tell_line(self, state: dict[str, Any], plan: Plan) -> bool:
        addresses = {end: self.hub.address(end) for end in self.hub.layout.slots}
        question = {"plan": plan.stored(self._series), "addresses": addresses}
        digest = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()
        is_running = self.line.running
        if is_running and digest == state["line"]:
            return False
        self._save(state, line=_UNKNOWN)
        if not is_running:
            self._make_line_device()
            self.line.start(entering(self.hub.process))
        self.line.ask(question)
        self._save(state, line=digest)
        return True

    def _set_netem(
        self, state: dict[str, Any], plan: Plan, wanted: dict[LaneKey, Shape], renewed: frozenset[str]
    ) -> bool:
        applied = {(kind, a, b): shape for kind, a, b, shape in state["lanes"]}
        lanes = dict.fromkeys(applied, UNSHAPED) | {
            key: shape for key, shape in wanted.items() if shape != UNSHAPED or key[0] != OWN
        }
        stored = {key: stored_shape(shape, self._series) for key, shape in lanes.items()}
        changed = {key for key in lanes if stored[key] != applied.get(key) or key[2] in renewed}
        has_series = any(shape.series for shape in lanes.values())
        start = plan.series_start if has_series else None
        if not changed and start == state["series_start"]:
            return False
        has_new_series = any(lanes[key].series or (applied.get(key) or [None])[-1] for key in changed)
        is_restarted = has_new_series or start != state["series_start"]
        if is_restarted:
            self._netem.stop_following(was_following=state["series_start"] not in (None, _UNKNOWN))
        self._save(
            state,
            lanes=[[*key, _UNKNOWN if key in changed else shape] for key, shape in stored.items()],
            series_start=_UNKNOWN if is_restarted else start,
        )
        if changed:
            self._netem.shape(plan, lanes, changed)
        if is_restarted and has_series:
            self._netem.follow(lanes, start, are_new=has_new_series)
        self._save(state, lanes=[[*key, shape] for key, shape in stored.items()], series_start=start)
        return True

    def _set_routes(self, state: dict[str, Any], wanted: Routes) -> bool:
        applied = {(sender, to): route for sender, to, route in state["routes"]}
        changes = {key: wanted.get(key) for key in applied | wanted if wanted.get(key) != applied.get(key)}
        if changes:
            unsure = applied | dict.fromkeys(changes, _UNKNOWN)
            self._save(state, routes=[[*key, route] for key, route in unsure.items()])
            change_routes(self.hub, changes)
            self._save(state, routes=[[*key, route] for key, route in wanted.items()])
        return bool(changes)
