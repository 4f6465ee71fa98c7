"""Carries out the runs that a result folder still lacks."""

import shlex
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.campaign.checks import check_fidelity, check_several_testbeds
from orchestrator.campaign.libcachesim_checks import check_libcachesim
from orchestrator.campaign.own_measuring import lacks_values, measure
from orchestrator.campaign.own_metrics import OwnMetric
from orchestrator.campaign.plan import Plan, interleave, plan_campaign
from orchestrator.campaign.progress import Progress, Snapshot
from orchestrator.campaign.requests import LastWorkload
from orchestrator.campaign.watch import RunWatch
from orchestrator.campaign.writer import ResultWriter, writing
from orchestrator.errors import InputError
from orchestrator.results.folder import REPORT, ResultFolder
from orchestrator.results.own_values import ERRORS
from orchestrator.results.run_files import write_run
from orchestrator.results.storage import writable
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.simulate import simulate_run

if TYPE_CHECKING:
    from orchestrator.campaign.influxdb_stream import Stream
    from orchestrator.live.driver import LiveDriver


@dataclass(frozen=True)
class Campaign:
    inventory: Path
    playbook: Path
    out: Path
    fidelity: str  # simulated, live or emulated
    jobs: int = 1
    dask: str | None = None
    report: bool = True
    # The inventory by whose path the testbed is known, where `inventory` is the result folder's copy of it.
    deployed_from: Path | None = None

    def plan(self) -> Plan:
        if self.jobs < 1 or (self.jobs > 1 and self.dask):
            raise InputError("give either a number of jobs (1 or more) or a Dask address, but not both")
        if self.dask is not None and self.fidelity == "live":
            raise InputError(
                "--dask gives each worker a testbed of containers, so it cannot use physical boards. Add "
                "--emulate, or leave --dask out"
            )
        plan = plan_campaign(self.inventory, self.playbook)
        if self.dask and self.fidelity == "emulated":
            check_several_testbeds(plan.inventory, plan.playbook, plan.runs)
        check_fidelity(plan.playbook, plan.runs, live=self.fidelity != "simulated")
        check_libcachesim(plan)
        return plan


def conduct(campaign: Campaign, show: Callable[[Snapshot], None] = lambda _: None) -> ResultFolder:
    plan = campaign.plan()
    with ExitStack() as stack:
        writer = stack.enter_context(writing(campaign.out, plan, campaign.fidelity))
        folder = writer.folder
        pending = [run for run in interleave(plan.runs) if run.number not in folder.finished]
        progress = stack.enter_context(Progress(folder.path, folder.planned, pending, show).publishing())
        for note in plan.series_notes():
            progress.notice(note)
        if folder.finished:
            progress.notice(f"{len(folder.finished)} of {folder.planned} runs are already in {folder.path}")
        conductor = _Conductor(campaign, writer, progress, plan.metrics)
        remeasured = conductor.measure_finished()
        if database := plan.runs[0].inventory.influxdb:
            from orchestrator.campaign.influxdb_stream import Stream

            conductor.stream = stack.enter_context(Stream(database, folder, progress.notice))
            conductor.stream.send_again(remeasured)
        try:
            if pending:
                conductor.carry_out(pending)
        finally:
            writer.write_summary()
        if campaign.report:
            from orchestrator.campaign.reporting import report_on

            report_on(folder.path, notice=progress.notice)
    return folder


class _Conductor:
    def __init__(
        self, campaign: Campaign, writer: ResultWriter, progress: Progress, metrics: list[OwnMetric]
    ) -> None:
        self.campaign = campaign
        self.writer = writer
        self.progress = progress
        self.stream: Stream | None = None
        self._workloads = LastWorkload()
        self._metrics = metrics
        self._told: set[str] = set()  # the metrics that were said to fail

    def measure_finished(self) -> list[int]:
        """Brings the user's metrics of earlier runs up to date, and returns those runs."""
        folder = self.writer.folder
        lacking = [number for number in folder.finished if lacks_values(folder, number)]
        if lacking:
            self.progress.notice(f"computing your metrics for {len(lacking)} of the finished runs")
            with writable(folder.path):
                (folder.path / REPORT).unlink(missing_ok=True)
            for number in lacking:
                self._measure(number)
            self.writer.write_summary()
        return lacking

    def carry_out(self, runs: list[Run]) -> None:
        if runs[0].playbook.field:
            self._field(runs)
        elif self.campaign.fidelity != "simulated" and self.campaign.dask:
            from orchestrator.campaign.dask_testbeds.dispatch import on_testbeds

            address, inventory = self.campaign.dask, self.campaign.inventory
            self._collect(on_testbeds(runs, address, inventory, self.progress, self.writer.write_testbed))
        elif self.campaign.fidelity != "simulated":
            self._live(runs)
        elif self.campaign.dask:
            from orchestrator.campaign.dask_cluster import on_dask

            self._collect(on_dask(runs, self.campaign.dask, self.progress))
        elif self.campaign.jobs > 1 and len(runs) > 1:
            from orchestrator.campaign.local_cores import on_cores

            self._collect(on_cores(runs, self.campaign.jobs, self.progress))
        else:
            for run in runs:
                watch = self._watch(run)
                self._store(watch, simulate_run(run, self._workloads.of(run), watch))

    def _live(self, runs: list[Run]) -> None:
        self._workloads.of(runs[0])  # a bad trace is refused before any node is touched
        with self._driver(self.campaign.inventory, runs) as driver:
            self.writer.write_testbed(facts := driver.facts())
            for run in runs:
                watch = self._watch(run)
                watch.occasion.testbed = {"worker": None, "shaping": facts["shaping"]}
                self._store(watch, driver.execute(run, self._workloads.of(run), watch))

    def _field(self, runs: list[Run]) -> None:
        from orchestrator.campaign.field_runs import attend, known_inventory, write_runs

        inventory = (
            known_inventory(self.campaign.out) or self.campaign.deployed_from or self.campaign.inventory
        )
        logs = attend(self.writer, inventory, runs, self._driver(inventory, runs), self.progress, self.stream)
        for run in write_runs(self.writer, logs):
            self._announce(run)

    def _driver(self, inventory: Path, runs: list[Run]) -> "LiveDriver":
        from orchestrator.live.driver import LiveDriver

        campaign, notice = self.campaign, self.progress.notice
        driver = LiveDriver(inventory, runs, emulate=campaign.fidelity == "emulated", notice=notice)
        if (other := driver.testbed.carried_campaign) and other != campaign.out.resolve() and other.exists():
            notice(
                f"warning: these nodes are running the field campaign in {other}, which records nothing "
                "while this one runs. To collect its records and end it: orchestrator stop "
                f"{shlex.quote(str(other))}"
            )
        return driver

    def _watch(self, run: Run) -> RunWatch:
        watch = RunWatch(run, self.progress)
        if self.stream:
            self.stream.follow(watch)
        return watch

    def _store(self, watch: RunWatch, log: RunLog) -> None:
        with self.writer.adding(watch.run.number) as path:
            write_run(path, watch.run, log, watch.occasion)
        self._announce(watch.run)

    def _collect(self, finished: Generator[tuple[Run, dict[str, bytes]], None, None]) -> None:
        with closing(finished):
            for run, files in finished:
                with self.writer.adding(run.number) as path:
                    for name, content in files.items():
                        (path / Path(name).name).write_bytes(content)
                self._announce(run)

    def _measure(self, number: int) -> None:
        measure(self.writer.folder, number, self._metrics)
        for name, error in self.writer.folder.finished[number]["summary"].get(ERRORS, {}).items():
            if name not in self._told:
                self._told.add(name)
                self.progress.notice(
                    f"warning: run {number} lacks the metric {name}: {error.splitlines()[-1]}"
                )

    def _announce(self, run: Run) -> None:
        self._measure(run.number)
        self.progress.finish(self.writer.folder.finished[run.number])
        if self.stream:
            self.stream.add(run.number)
