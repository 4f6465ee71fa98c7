"""The agent's memory, its fairness to 1,000 clients, and its hit latency while its model is updated."""

import argparse
import asyncio
import random
import resource
import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from statistics import median

from agent_node import wire
from agent_node.policy import Payload
from benchmarks.agent_rig import FILES, HUGE, MIB, RUN, Proxy, Rig, one_node
from harness.simulation import make_run
from harness.slow_client import slow_client
from orchestrator.runs.observer import Observer
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.simulate import prepare_trainer, simulate_lockstep
from orchestrator.workloads.build import build_workload

CAPACITY = 16 * MIB
UPDATES_A_SECOND = 20


def forecast_models() -> tuple[Payload, bytes]:
    """The policy's networks, and a real update of their weights, taken from a simulation."""
    run = make_run("forecast", nodes=1, workload={"zipf": {"requests": 5000, "size": "4KiB"}})
    workload = build_workload(run.playbook.workload, run.inventory, run.seed)
    trainer, answers = prepare_trainer(run, workload), []
    train = trainer.train
    trainer.train = lambda *report: answers.extend(train(*report)) or []
    simulate_lockstep(run.spec(), trainer, RunLog(workload, "simulated"), Observer())
    return trainer.models(0), wire.encode([answer for _, answer in answers if "weights" in answer][-1])


def memory(rig: Rig, requests: int) -> None:
    print(f"| Policy | MiB after 25%, 50%, 75% and all of {requests:,} requests | Peak | Goal |")
    print("|---|--:|--:|--:|")
    for policy, models, goal in (("lru", {}, 45), ("forecast", forecast_models()[0], 100)):
        with rig.agent(one_node(CAPACITY, policy), models) as agent:
            done, sizes = 0, []
            for quarter in range(1, 5):
                while done < requests * quarter / 4:
                    done += rig.wrk(agent, "4k", 2, new=0.1)["requests"]
                sizes.append(f"{agent.memory_mib():.1f}")
            print(f"| {policy} | {', '.join(sizes)} | {agent.peak_memory_mib():.1f} | {goal} |", flush=True)


def relay(rig: Rig) -> None:
    """The client takes nothing for 3 s, and then at most 100 MB a second."""
    with rig.agent(one_node(CAPACITY)) as agent:
        before, received = agent.memory_mib(), 0
        response = slow_client(agent.port, "huge/1").getresponse()
        time.sleep(3)
        while block := response.read(1_000_000):
            received += len(block)
            time.sleep(0.01)
        print("| Bytes relayed | MiB before | Peak |\n|--:|--:|--:|")
        print(f"| {received:,} of {HUGE:,} | {before:.1f} | {agent.peak_memory_mib():.1f} |")


async def client(port: int, number: int, until: float, counts: Counter[str], waits: list[float]) -> None:
    choices = random.Random(number)
    try:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (began := time.monotonic()) < until:
            file = choices.choice(["4k", "4k", "100k"])
            writer.write(f"GET /{file}/{int(1000 ** choices.random())} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
            head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 60)
            length = int(head.lower().split(b"content-length:")[1].split()[0])
            body = await asyncio.wait_for(reader.readexactly(length), 60)
            counts["errors" if head[9:12] != b"200" else "right" if body == FILES[file] else "wrong"] += 1
            waits.append(time.monotonic() - began)
        writer.close()
    except (OSError, EOFError, asyncio.TimeoutError):
        counts["errors"] += 1


async def crowd(proxy: Proxy, seconds: int) -> str:
    """1,000 busy clients, beside 100 that never read, 100 that ask by half, and 100 that never ask."""
    idlers = [slow_client(proxy.port, f"1m/{number}") for number in range(100)]
    idlers += [socket.create_connection(("127.0.0.1", proxy.port)) for _ in range(200)]
    for idler in idlers[200:]:
        idler.sendall(b"GET /4k/1 HTTP/1.1\r\nHo")
    counts, waits, until = Counter(), [], time.monotonic() + seconds
    await asyncio.gather(*(client(proxy.port, number, until, counts, waits) for number in range(1000)))
    for idler in idlers:
        idler.close()
    responses = " | ".join(f"{counts[kind]:,}" for kind in ("right", "errors", "wrong"))
    return f"{responses} | {median(waits):.2f} | {max(waits):.2f}"


def clients(rig: Rig) -> None:
    print("| Server | Right responses | Errors | Wrong bodies | Median wait, s | Longest, s |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, server in (("agent", rig.agent(one_node(CAPACITY))), ("nginx", rig.nginx(CAPACITY))):
        with server as proxy:
            print(f"| {name} | {asyncio.run(crowd(proxy, 10))} |", flush=True)


def updates(rig: Rig, rounds: int) -> None:
    models, update = forecast_models()

    def p99(agent: Proxy, updating: bool) -> float:
        done = threading.Event()

        def send() -> None:
            while updating and not done.wait(1 / UPDATES_A_SECOND):
                agent.control.send_feedback(0, RUN, update)

        threading.Thread(target=send).start()
        try:
            return rig.wrk(agent, "4k", 2, connections=8)["p99"]
        finally:
            done.set()

    with rig.agent(one_node(CAPACITY, "forecast"), models) as agent:
        pairs = [(p99(agent, False), p99(agent, True)) for _ in range(rounds + 1)]
        applied = agent.control.ping(RUN, [0])[0].metrics.updates
    without, during = map(median, zip(*pairs[1:], strict=True))
    print("| Hit p99 without updates, µs | With | Updates applied | Ratio | Goal |\n|--:|--:|--:|--:|--:|")
    print(f"| {without:.0f} | {during:.0f} | {applied} | {during / without:.2f} | 2 |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["memory", "relay", "clients", "updates"])
    parser.add_argument("--requests", type=int, default=1_000_000, help="for the memory table")
    parser.add_argument("--rounds", type=int, default=7, help="for the updates table")
    options = parser.parse_args()
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    parts = {
        "memory": lambda rig: memory(rig, options.requests),
        "relay": relay,
        "clients": clients,
        "updates": lambda rig: updates(rig, options.rounds),
    }
    with Rig() as rig:
        for name in [options.only] if options.only else parts:
            parts[name](rig)
            print(flush=True)


if __name__ == "__main__":
    main()
