"""Checks one deployed node."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass

from agent_node.sensors import sensor_warnings
from orchestrator.doctor.check import Check, Status
from orchestrator.doctor.policies import PolicyFinding, check_policies
from orchestrator.network.proof import LinkProof
from orchestrator.provision.deploy.installer import NO_START_AT_BOOT, NodeReport
from orchestrator.provision.deploy.report import link_warnings
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import checkup
from orchestrator.provision.on_node.survey import Facts
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode

SLOW_DECISION_US = 50_000  # a request that waits this long counts as late
SLOW_WRITE_RATE = 5e6  # half of what a Class 10 card promises
CLOCK_TOLERANCE_SECONDS = 2.0


@dataclass
class NodeDoctor:
    node: DeployedNode
    tool: NodeTool
    facts: Facts
    report: NodeReport  # of its deploy
    links: list[LinkProof]
    cache: int  # bytes

    def checks(self) -> Iterator[Check]:
        parts: dict[str, Callable[[], Iterator[Check]]] = {
            "deploy": self._deploy,
            "interpreter": self._interpreter,
            "policies": self._policies,
            "disk": self._disk,
            "clock": self._clock,
            "sensors": self._sensors,
            "start at boot": self._autostart,
        }
        for name, part in parts.items():
            try:
                yield from part()
            except NodeError as error:
                yield self._check(name, "failed", "it could not be checked", str(error))

    def _check(
        self, name: str, status: Status, found: str, remedy: str | None = None, **details: object
    ) -> Check:
        return Check(self.node.name, name, status, found, None if status == "ok" else remedy, details)

    def _deploy(self) -> Iterator[Check]:
        """Its warnings, but for those that have a check of their own."""
        report = self.report
        told = [*report.inference["warnings"], *sensor_warnings(report.sensors), NO_START_AT_BOOT]
        told += link_warnings(self.node.name, self.links)
        yield self._check("deploy", "ok", f"its agent serves at {self.node.url}")
        for warning in report.warnings:
            if warning not in told:
                yield Check.of_message(self.node.name, "warning", warning)

    def _interpreter(self) -> Iterator[Check]:
        facts = self.facts
        found = f"Python {facts.python}, {facts.bits}-bit {facts.machine}, {facts.model or facts.system}"
        yield self._check("interpreter", "ok", found, **facts._asdict())

    def _policies(self) -> Iterator[Check]:
        findings = check_policies(self.tool, self.node.home)
        agreeing = [each for each in findings if each.ok]
        details = {each.policy: asdict(each) for each in findings}
        found = f"{len(agreeing)} of {len(findings)} decide as in simulation"
        faulty = [each for each in findings if not each.ok]
        found, remedy = _faults(found, faulty)
        yield self._check("policies", "failed" if faulty else "ok", found, remedy, **details)
        yield self._inference(agreeing)

    def _inference(self, findings: list[PolicyFinding]) -> Check:
        timed = {each.policy: each.inference_us["p50"] for each in findings if each.inference_us}
        shortcomings = " ".join(self.report.inference["warnings"]) or None
        if not timed:
            return self._check("inference", "failed", "no network ran", shortcomings or "See `policies`")
        found = f"{min(timed.values()):.0f} to {max(timed.values()):.0f} µs a call, by {self.report.provider}"
        slow = [each.policy for each in findings if (each.decision_us or {}).get("p99", 0) > SLOW_DECISION_US]
        if slow:
            found += f"; 1% of the decisions of {', '.join(slow)} take over {SLOW_DECISION_US // 1000} ms"
        remedy = shortcomings or "Run these in lockstep or at a low `rate`, or the node will fall behind"
        status: Status = "warning" if slow or shortcomings else "ok"
        return self._check("inference", status, found, remedy, median_us=timed, **self.report.inference)

    def _disk(self) -> Iterator[Check]:
        disk = self.tool.call(checkup.disk, self.node.home)
        found = f"writes {disk.write_rate / 1e6:.0f} MB/s, reads {disk.read_rate / 1e6:.0f} MB/s"
        found += f", {disk.free / 2**30:.1f} GiB free"
        status: Status = "ok"
        remedy = None
        if disk.free + disk.cached < self.cache:
            status, found = "failed", f"{found}, for a cache of {self.cache / 2**30:.1f} GiB"
            remedy = "Lower its `cache`, or free some disk space there"
        elif disk.write_rate < SLOW_WRITE_RATE:
            status, remedy = (
                "warning",
                "A slow disk delays cache misses. Use an SD card of class A1 or A2, or an SSD",
            )
        yield self._check("disk", status, found, remedy, **disk._asdict())

    def _clock(self) -> Iterator[Check]:
        sent = time.time()
        there = self.tool.call(checkup.clock)
        returned = time.time()
        ahead = max(there - returned, 0) + min(there - sent, 0)  # the least that it can be
        is_off = abs(ahead) > CLOCK_TOLERANCE_SECONDS
        found = f"{abs(ahead):.0f} s {'ahead of' if ahead > 0 else 'behind'} this machine's"
        remedy = (
            "Measurements do not depend on it, but its logs and TLS to a server of your own do. "
            "Run `sudo timedatectl set-ntp true` there, or without the internet `sudo date -s`"
        )
        if not is_off:
            found = f"within {abs(ahead) + returned - sent:.1f} s of this machine's"
        yield self._check("clock", "warning" if is_off else "ok", found, remedy, ahead_seconds=ahead)

    def _sensors(self) -> Iterator[Check]:
        states = self.report.sensors
        by_state: dict[object, list[str]] = {}
        for name in "temperature_c", "throttled", "power_w":
            by_state.setdefault(states.get(name, {}).get("state", "absent"), []).append(name)
        found = "; ".join(f"{', '.join(names)} {state}" for state, names in by_state.items())
        remedies = sensor_warnings(states)
        yield self._check("sensors", "warning" if remedies else "ok", found, ". ".join(remedies), **states)

    def _autostart(self) -> Iterator[Check]:
        if not kind_of(self.node).reboots:
            yield self._check("start at boot", "ok", f"a node of kind {self.node.kind} does not boot")
            return
        method, lack = self.report.autostart, self.tool.call(checkup.why_no_start, self.node.home)
        found = lack or f"by {method}"
        remedy = (
            "Run `sudo loginctl enable-linger $USER` there, or install cron. Then "
            "run `down` and `deploy` here"
        )
        yield self._check("start at boot", "warning" if lack else "ok", found, remedy)


def _faults(found: str, faulty: list[PolicyFinding]) -> tuple[str, str]:
    by_cause: dict[str, list[str]] = {}
    for each in faulty:
        by_cause.setdefault(f"{each.verdict}: {each.cause}", []).append(each.policy)
    lines = [found, *(f"{', '.join(policies)}: {cause}" for cause, policies in by_cause.items())]
    return "\n".join(lines), ". ".join(dict.fromkeys(str(each.remedy) for each in faulty))
