"""Tries what was uploaded to a node, and starts it."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

from agent_node.providers import GPU_PROVIDERS
from agent_node.sensors import States, sensor_warnings
from agent_node.settings import AgentSettings
from orchestrator.config.nodes import Node
from orchestrator.network.placement import Placement
from orchestrator.provision.deploy.inference_report import InferenceReport, no_wheel
from orchestrator.provision.deploy.plan import NodePlan
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import agent, releases, sensors, trial
from orchestrator.provision.on_node.home import Release, Trial
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.packages.supplies import Supply
from orchestrator.provision.packages.wheels import agent_requirements
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode, digest

NO_START_AT_BOOT = (
    "its agent will not come back after a reboot. Install cron there, or run "
    "`sudo loginctl enable-linger $USER` there, and then `down` and `deploy` here"
)
GPU_TRIAL_SECONDS = 1800  # for all its tries, each of which has a limit of its own


@dataclass
class NodeReport:
    """What a deploy did to a node, or in a dry run would do."""

    steps: list[str] = field(default_factory=list)
    url: str | None = None
    provider: str | None = None  # what passed the trial inference
    autostart: str | None = None
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    notes: list[str] = field(default_factory=list)  # what was decided, where nothing is amiss
    inference: dict[str, Any] = field(default_factory=dict)
    sensors: States = field(default_factory=dict)

    @property
    def changed(self) -> bool:
        return bool(self.steps) and self.error is None

    def facts(self) -> dict[str, Any]:
        """What a result folder keeps of it."""
        kept = "provider", "inference", "sensors", "warnings"
        return {name: getattr(self, name) for name in kept}


@dataclass(frozen=True)
class Job:
    node: DeployedNode
    written: Node
    tool: NodeTool
    survey: Survey
    supply: Supply
    settings: AgentSettings

    def release(self) -> Release:
        bundles = [bundle.name for bundle in self.supply.bundles]
        python = self.node.python, self.supply.platform.python
        runtime = digest(bundles, *python, self.settings.use_onnxruntime, self.supply.provider)
        return Release(digest(runtime, self.settings.to_json()), bundles, runtime, self.settings.port)


class Installer:
    def __init__(self) -> None:
        self._trials_here: dict[str, Trial] = {}  # of this machine's own Python, by runtime
        self._lock = threading.Lock()

    def apply(self, job: Job, plan: NodePlan, report: NodeReport) -> None:
        home, kind, current = job.node.home, kind_of(job.node), job.survey.release
        earlier = current.trial if current and not plan.trial else None
        tried = earlier if earlier and not _awaits_a_gpu(earlier, job) else self._trial(job)
        has_changed = earlier is not None and tried.failures.keys() != earlier.failures.keys()
        if has_changed and not plan.start:
            report.steps += ["try an inference", f"restart the agent to infer with {tried.chosen}"]
        report.provider, report.autostart = tried.provider, job.survey.autostart
        if plan.start or has_changed:
            report.autostart = _activate(job, tried)
        elif not job.survey.is_connected:
            job.tool.call(agent.await_broker, home)
        inference = InferenceReport(job.written, job.supply, tried, job.survey.facts.model)
        report.inference, report.sensors = inference.facts(), _sensors(job)
        report.notes += inference.notes()
        report.warnings += inference.warnings() + sensor_warnings(report.sensors)
        if kind.reboots and report.autostart is None:
            report.warnings.append(NO_START_AT_BOOT)

    def _trial(self, job: Job) -> Trial:
        if not kind_of(job.node).uses_this_python:
            return _run_trial(job)
        runtime = job.release().runtime
        with self._lock:
            if runtime not in self._trials_here:
                self._trials_here[runtime] = _run_trial(job)
            return self._trials_here[runtime]


def _awaits_a_gpu(earlier: Trial, job: Job) -> bool:
    """The remedy for a missing GPU is applied on the node, where no plan can see it."""
    wanted = job.supply.provider
    if wanted == "auto":
        return all(provider in earlier.failures for provider in GPU_PROVIDERS)
    return wanted in earlier.failures


def _run_trial(job: Job) -> Trial:
    supply = job.supply
    tool = job.tool if supply.provider == "cpu" else job.tool.within(GPU_TRIAL_SECONDS)
    try:
        return tool.call(trial.run, job.node.home, supply.builds, job.written.onnxruntime, supply.provider)
    except NodeError as error:
        optional = {requirement.name for requirement in agent_requirements("# optional")}
        lacking = [no_wheel(name, supply) for name in supply.missing if name not in optional]
        kept = ["The previous release is still serving"] if job.survey.health else []
        raise NodeError(". ".join([str(error), *lacking, *kept])) from None


def _activate(job: Job, tried: Trial) -> str | None:
    release = job.release()._replace(trial=tried)
    settings = replace(
        job.settings,
        release=release.name,
        use_onnxruntime=tried.provider not in (None, "numpy"),
        provider=tried.chosen if tried.chosen in GPU_PROVIDERS else "cpu",
    )
    arguments = job.node.home, release.to_json(), settings.to_json()
    return job.tool.call(releases.activate, *arguments, autostart=kind_of(job.node).reboots)


def _sensors(job: Job) -> States:
    """A container has no sensors of its own that a remedy could open."""
    if kind_of(job.node).placement is Placement.EMULATED:
        return {}
    return job.tool.within(120).call(sensors.check, job.node.home)
