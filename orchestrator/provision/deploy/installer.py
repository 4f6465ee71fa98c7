"""Tries what was uploaded to a node, and starts it."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

from agent_node.settings import AgentSettings
from orchestrator.config.nodes import Node
from orchestrator.provision.deploy.plan import NodePlan
from orchestrator.provision.kinds import kind_of
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import agent, releases, trial
from orchestrator.provision.on_node.home import Release, Trial
from orchestrator.provision.on_node.survey import Survey
from orchestrator.provision.packages.supplies import Supply
from orchestrator.provision.packages.wheels import agent_requirements
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode, digest

OTHER_WHEEL = "To try another build, put its wheel in a folder, and name that with `wheels:`"


@dataclass
class NodeReport:
    """What a deploy did to a node, or in a dry run would do."""

    steps: list[str] = field(default_factory=list)
    url: str | None = None
    provider: str | None = None  # what passed the trial inference
    autostart: str | None = None
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    @property
    def changed(self) -> bool:
        return bool(self.steps) and self.error is None

    def facts(self) -> dict[str, Any]:
        """What a result folder keeps of it."""
        return {"provider": self.provider, "warnings": self.warnings}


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
        runtime = digest(
            bundles, self.node.python, self.supply.platform.python, self.settings.use_onnxruntime
        )
        return Release(digest(runtime, self.settings.to_json()), bundles, runtime, self.settings.port)


class Installer:
    def __init__(self) -> None:
        self._trials_here: dict[str, Trial] = {}  # of this machine's own Python, by runtime
        self._lock = threading.Lock()

    def apply(self, job: Job, plan: NodePlan, report: NodeReport) -> None:
        home, kind, current = job.node.home, kind_of(job.node), job.survey.release
        tried = current.trial if current and current.trial and not plan.trial else self._trial(job)
        report.provider, report.autostart = tried.provider, job.survey.autostart
        if plan.start:
            release = job.release()._replace(trial=tried)
            works = tried.provider not in (None, "numpy")
            settings = replace(job.settings, release=release.name, use_onnxruntime=works).to_json()
            report.autostart = job.tool.call(
                releases.activate, home, release.to_json(), settings, autostart=kind.reboots
            )
        elif not job.survey.is_connected:
            job.tool.call(agent.await_broker, home)
        report.warnings += _shortcomings(tried.failures, job.supply)
        if kind.reboots and report.autostart is None:
            report.warnings.append(
                "its agent will not come back after a reboot. Install cron there, or run "
                "`sudo loginctl enable-linger $USER` there, and then `down` and `deploy` here"
            )

    def _trial(self, job: Job) -> Trial:
        if not kind_of(job.node).uses_this_python:
            return _run_trial(job)
        runtime = job.release().runtime
        with self._lock:
            if runtime not in self._trials_here:
                self._trials_here[runtime] = _run_trial(job)
            return self._trials_here[runtime]


def _run_trial(job: Job) -> Trial:
    try:
        return job.tool.call(trial.run, job.node.home, job.release().bundles, job.settings.use_onnxruntime)
    except NodeError as error:
        optional = {requirement.name for requirement in agent_requirements("# optional")}
        lacking = [_no_wheel(name, job.supply) for name in job.supply.missing if name not in optional]
        kept = ["The previous release is still serving"] if job.survey.health else []
        raise NodeError(". ".join([str(error), *lacking, *kept])) from None


def _no_wheel(name: str, supply: Supply) -> str:
    return f"No wheel of {name} was found for {supply.platform}: {supply.missing[name]}"


def _shortcomings(failures: dict[str, str], supply: Supply) -> list[str]:
    for library, effect in ("numpy", "cannot run learning policies"), ("onnxruntime", "infers with numpy"):
        if library in failures:
            remedy = _no_wheel(library, supply) if library in supply.missing else OTHER_WHEEL
            return [f"{effect}, because {library} does not run ({failures[library]}). {remedy}"]
    return []
