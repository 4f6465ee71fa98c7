"""Brings a testbed up for a campaign, carries out its runs, and takes it down."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from agent_node.policy import Payload
from orchestrator.config.inventory import Inventory
from orchestrator.errors import EdgebedError
from orchestrator.live.catalogue import Catalogue
from orchestrator.live.control import Control
from orchestrator.live.live_run import LiveRun
from orchestrator.live.providers import runtime_of
from orchestrator.live.refusals import refuse_what_cannot_run_live
from orchestrator.live.remote_trainer import RemoteTrainer
from orchestrator.live.schedule import Schedule
from orchestrator.network.measure import check_links
from orchestrator.network.placement import Placement, placed
from orchestrator.provision.testbed import Testbed
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.training.checkpoint import Checkpoint
from orchestrator.training.node_limits import node_limits
from orchestrator.workloads.notices import warn_once
from orchestrator.workloads.workload import Workload


class LiveDriver:
    def __init__(
        self, inventory_path: Path, runs: list[Run], *, emulate: bool, notice: Callable[[str], None]
    ) -> None:
        self._runs = runs
        self._notice = notice
        # An agent that restarts mid-run keeps only as many files as its deployed cache holds.
        self._deployed = max(
            (run.inventory for run in runs), key=lambda each: sum(n.cache for n in each.nodes.values())
        )
        self._shaped_as = self._deployed
        self._link_problems: list[str] | None = None  # None until the links have been checked as they are
        self.testbed = Testbed(
            inventory_path, self._deployed, emulate=emulate, notice=notice, sources=_sources(runs)
        )
        refuse_what_cannot_run_live(runs, self.testbed.network)
        self.trainer = RemoteTrainer()
        self._cleanup = ExitStack()

    def __enter__(self) -> "LiveDriver":
        inventory, playbook = self._deployed, self._runs[0].playbook
        with ExitStack() as cleanup:
            cleanup.callback(self.trainer.kill)
            cleanup.enter_context(self.testbed.running())
            self.testbed.run_setup(playbook.setup)
            self._warn_of_unshaped_links()
            self.control = Control(self.testbed.broker, len(inventory.nodes))
            cleanup.callback(lambda: self.control.connection.stop())
            self.control.start(is_patient=self.testbed.is_patient)
            for node, name in enumerate(inventory.nodes):
                if name in self.testbed.unreachable:
                    self.control.give_up(node)
            generated = self.testbed.generated_folder
            self._catalogue = Catalogue(generated or inventory.origin.folder, generated is not None)
            cleanup.callback(self.shape, inventory)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._cleanup.__exit__(*exception)

    def facts(self) -> dict[str, Any]:
        return self.testbed.facts()

    def execute(
        self, run: Run, workload: Workload, observer: Observer, checkpoint: Checkpoint | None = None
    ) -> RunLog:
        """`checkpoint` is the content of the entry's file, for a worker that cannot see that file."""
        log = RunLog(workload, self.testbed.mode)
        schedule = Schedule(run, workload, self._catalogue)
        for shortfall in schedule.shortfalls:
            warn_once(shortfall)
        self.shape(run.inventory)
        self._revive_nodes(run)
        # Left to the kernel, what was deployed or generated is written mid-run, and stalls the nodes.
        os.sync()
        link_problems = self.link_problems()
        if run.entry.policy.learns:
            self.trainer.prepare(run, workload, checkpoint)
            log.failure = self.trainer.failure or (
                self.node_limits(run, self.trainer.models)
                if self.trainer.models
                else "the trainer crashed while it was starting"
            )
            if log.failure:
                return log
        self.testbed.network.strain()  # what came before the run is no fault of it
        LiveRun(
            run,
            log,
            schedule,
            testbed=self.testbed,
            control=self.control,
            trainer=self.trainer,
            observer=observer,
        ).carry_out()
        log.degraded += [*schedule.shortfalls, *link_problems, *self.testbed.network.strain()]
        return log

    def node_limits(self, run: Run, models: Mapping[int, Mapping[str, Payload]]) -> str | None:
        """Why some of the nodes cannot run these networks of theirs."""
        nodes, facts = run.inventory.nodes, self.facts()["nodes"]
        runtimes = {name: runtime_of(node, facts.get(name, {})) for name, node in nodes.items()}
        return node_limits({name: models[number] for number, name in enumerate(nodes)}, runtimes)

    def link_problems(self) -> list[str]:
        if self._link_problems is None:
            self._link_problems = check_links(self.testbed)
        return self._link_problems

    def shape(self, inventory: Inventory) -> bool:
        """Whether any link had to change."""
        if _link_parameters(inventory) == _link_parameters(self._shaped_as):
            return False
        self.testbed.network.apply_links(inventory)
        self._shaped_as, self._link_problems = inventory, None
        return True

    def deploy_again(self) -> None:
        """While a campaign goes on, for nodes that are back or have lost their way to this machine."""
        known = self.testbed.unreachable.keys()
        self.testbed.deploy_again(self._shaped_as)
        self.control.follow(self.testbed.broker)
        self.testbed.run_setup(self._runs[0].playbook.setup, list(known))

    def _warn_of_unshaped_links(self) -> None:
        links = self._deployed.cluster().links
        asked = not (links.rtt.is_zero and links.seconds_per_byte.is_zero)
        if asked and (local := placed(self.testbed.network.placements, Placement.LOOPBACK)):
            self._notice(
                f"warning: the links of local nodes are not shaped, so {', '.join(local)} get the delay and "
                "rate of the loopback interface"
            )

    def _revive_nodes(self, run: Run) -> None:
        for node, name in enumerate(run.inventory.nodes):
            if not self.control.alive(node) and name not in self.testbed.unreachable:
                try:
                    self.testbed.restart(name)
                    self.control.expect([node])
                except EdgebedError as error:
                    self._notice(f"{name} stays out of this run: {error}")


def _sources(runs: list[Run]) -> dict[str, list[str]]:
    """The peers that each node may fetch from in any of the runs."""
    names = list(runs[0].inventory.nodes)
    if any(run.route == "hash" for run in runs):
        return {name: [other for other in names if other != name] for name in names}
    inventories = {id(run.inventory): run.inventory for run in runs}.values()
    return {
        name: list(dict.fromkeys(other for each in inventories for other in each.neighbours(name)))
        for name in names
    }


def _link_parameters(inventory: Inventory) -> object:
    of_nodes = [node.model_dump(include={"position", "access"}) for node in inventory.nodes.values()]
    return inventory.links.model_dump(), inventory.topology.model_dump(), of_nodes
