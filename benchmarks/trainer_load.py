"""Can the recorder and the trainer keep up? Scripted nodes talk to the real ones through a real Mosquitto.

Each second, each node sends one batch of request records and one training report. The reports are real ones,
taken from a simulation of the policy.
"""

import argparse
import multiprocessing
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from agent_node import wire
from agent_node.cluster import LOCAL
from agent_node.control.connection import Connection
from agent_node.control.records import RecordBatch, Records, RequestRecord
from agent_node.policy import Payload
from agent_node.settings import BrokerAccess
from harness.broker import Mosquitto
from harness.simulation import make_run, workload_of
from orchestrator.live.control import Control
from orchestrator.live.recorder import Recorder
from orchestrator.live.remote_trainer import RemoteTrainer
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.simulate import prepare_trainer, simulate_lockstep
from orchestrator.workloads.build import build_workload

RECORDS_A_BATCH = 20


class Listener:
    name = "load"

    def __init__(self, recorder: Recorder, trainer: RemoteTrainer) -> None:
        self.on_records, self.on_report = recorder.add_batch, trainer.submit
        self.on_status = recorder.add_status


def real_reports(run: Run) -> list[Payload]:
    workload = build_workload(run.playbook.workload, run.inventory, run.seed)
    trainer, reports = prepare_trainer(run, workload), []
    trainer.train = lambda _node, report: reports.append(report) or []
    simulate_lockstep(run.spec(), trainer, RunLog(workload, "simulated"), Observer())
    return reports


def play_nodes(access: BrokerAccess, nodes: int, rounds: int, rate: float, reports: list[Payload]) -> None:
    messages = [wire.encode(report) for report in reports]
    with ExitStack() as stack:
        connections = [
            Connection(access, [f"{access.prefix}/down/{n}/#"], lambda *_: None) for n in range(nodes)
        ]
        for connection in connections:
            connection.start()
            stack.callback(connection._client.disconnect)
        for connection in connections:
            connection.connected.wait()
        began = time.monotonic()
        for turn in range(rounds * nodes):
            time.sleep(max(began + turn / nodes / rate - time.monotonic(), 0))
            (number, node), first = divmod(turn, nodes), turn * RECORDS_A_BATCH
            records = [
                RequestRecord(first + n, LOCAL, -1, False, 0.0, 0.001, 0.0, None)
                for n in range(RECORDS_A_BATCH)
            ]
            batch = RecordBatch(Listener.name, "only", number, Records(requests=records))
            connection = connections[node]
            connection.publish(connection.topics.up(node, "records"), wire.encode(batch.to_payload()))
            connection.publish(
                connection.topics.up(node, f"{Listener.name}/report"), messages[turn % len(messages)]
            )
        time.sleep(1)


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def measure(run: Run, reports: list[Payload], rate: float, seconds: int, folder: Path) -> str:
    names, rounds = list(run.inventory.nodes), int(seconds * rate)
    total = rounds * len(names) * RECORDS_A_BATCH
    recorder, trainer = Recorder(RunLog(workload_of([0] * total), "local"), names), RemoteTrainer()
    with Mosquitto(folder, "max_queued_messages 100000") as broker, ExitStack() as stack:
        stack.callback(trainer.kill)
        trainer.prepare(run, None)
        control = Control(broker.access, len(names))
        control.listener = Listener(recorder, trainer)
        trainer.on_answer = lambda node, message: control.send_feedback(node, Listener.name, message)
        control.start()
        stack.callback(control.connection.stop)
        processes = psutil.Process(), psutil.Process(trainer._process.pid)
        before = [cpu_seconds(process) for process in processes]
        arguments = broker.access, len(names), rounds, rate, reports
        nodes = multiprocessing.get_context("spawn").Process(target=play_nodes, args=arguments)
        nodes.start()
        nodes.join()
        trainer.wait_until_idle(60)
        recording, training = (
            cpu_seconds(process) - at for process, at in zip(processes, before, strict=True)
        )
        if trainer.failure:
            raise SystemExit(trainer.failure)
    return (
        f"| {rate:g} | {recorder.done:,} of {total:,} | {trainer.shed:,} of {rounds * len(names):,} "
        f"| {recording / seconds:.0%} | {training / seconds:.0%} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="forecast")
    parser.add_argument("--nodes", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=15)
    parser.add_argument("--rates", type=float, nargs="+", default=[1, 10], help="messages a second, a node")
    options = parser.parse_args()
    workload = {"zipf": {"requests": 150 * options.nodes, "size": ["1KiB", "5KiB"]}}
    run = make_run(options.policy, nodes=options.nodes, workload=workload)
    reports = real_reports(run)
    print(f"{options.nodes} nodes, {options.policy}")
    print(
        "| Batches and reports a second, a node | Records taken | Reports shed | Recorder CPU | Trainer CPU |"
    )
    print("|--:|--:|--:|--:|--:|")
    for rate in options.rates:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(run, reports, rate, options.seconds, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
