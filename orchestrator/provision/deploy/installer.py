"""Carries out one node's plan."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

from agent_node.settings import AgentSettings
from orchestrator.provision.deploy.plan import NodePlan, Survey, is_connected
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.packages.supplies import Supply
from orchestrator.provision.packages.wheels import agent_requirements
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode, digest

PUSH_SECONDS = 1800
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


@dataclass(frozen=True)
class Job:
    node: DeployedNode
    tool: NodeTool
    survey: Survey
    supply: Supply
    settings: AgentSettings

    def release(self) -> dict[str, Any]:
        bundles = [bundle.name for bundle in self.supply.bundles]
        runtime = digest(
            bundles, self.node.python, self.supply.platform.python, self.settings.use_onnxruntime
        )
        name = digest(runtime, self.settings.to_json())
        return {"name": name, "bundles": bundles, "runtime": runtime, "port": self.settings.port}


class Installer:
    def __init__(self) -> None:
        self._local_trials: dict[str, dict[str, Any]] = {}  # local nodes share an interpreter
        self._local_lock = threading.Lock()

    def apply(self, job: Job, plan: NodePlan, report: NodeReport) -> None:
        home, is_board = job.node.home, job.node.kind == "ssh"
        for bundle in job.supply.bundles:
            if bundle.name in plan.push:
                chunks = bundle.chunks(compressed=is_board)
                job.tool.call(
                    "releases.receive", chunks, PUSH_SECONDS, folder=home, name=bundle.name, durable=is_board
                )
        trial = self._trial(job) if plan.trial else job.survey["release"]["trial"]
        report.provider, report.autostart = trial["provider"], job.survey["autostart"]
        if plan.start:
            release = {**job.release(), "trial": trial}
            works = trial["provider"] not in (None, "numpy")
            settings = replace(job.settings, release=release["name"], use_onnxruntime=works).to_json()
            report.autostart = job.tool.call(
                "releases.activate", folder=home, release=release, settings=settings, autostart=is_board
            )
        elif not is_connected(job.survey):
            job.tool.call("agent.await_broker", folder=home)
        report.warnings += _shortcomings(trial["failures"], job.supply)
        if is_board and report.autostart is None:
            report.warnings.append(
                "its agent will not come back after a reboot. Install cron there, or run "
                "`sudo loginctl enable-linger $USER` there, and then `down` and `deploy` here"
            )

    def _trial(self, job: Job) -> dict[str, Any]:
        if job.node.kind != "local":
            return _run_trial(job)
        runtime = job.release()["runtime"]
        with self._local_lock:
            if runtime not in self._local_trials:
                self._local_trials[runtime] = _run_trial(job)
            return self._local_trials[runtime]


def _run_trial(job: Job) -> dict[str, Any]:
    bundles, wanted = job.release()["bundles"], job.settings.use_onnxruntime
    try:
        return dict(job.tool.call("trial.run", folder=job.node.home, bundles=bundles, onnxruntime=wanted))
    except NodeError as error:
        optional = {requirement.name for requirement in agent_requirements("# optional")}
        lacking = [_no_wheel(name, job.supply) for name in job.supply.missing if name not in optional]
        kept = ["The previous release is still serving"] if job.survey["health"] else []
        raise NodeError(". ".join([str(error), *lacking, *kept])) from None


def _no_wheel(name: str, supply: Supply) -> str:
    return f"No wheel of {name} was found for {supply.platform}: {supply.missing[name]}"


def _shortcomings(failures: dict[str, str], supply: Supply) -> list[str]:
    for library, effect in ("numpy", "cannot run learning policies"), ("onnxruntime", "infers with numpy"):
        if library in failures:
            remedy = _no_wheel(library, supply) if library in supply.missing else OTHER_WHEEL
            return [f"{effect}, because {library} does not run ({failures[library]}). {remedy}"]
    return []
