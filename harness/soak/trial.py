"""Runs a field campaign while clients ask and faults strike, then audits its result."""

import re
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from harness.soak.audit import Audit, Death, audit
from harness.soak.clients import Asked, Crowd, now
from harness.soak.faults import Fault
from harness.soak.origin import make_objects, serving
from harness.soak.result import RunResult, read_result
from harness.soak.saboteur import RECOVERY_SECONDS, Saboteur, Strike
from harness.soak.site import Site
from harness.waiting import wait_for

POLICIES = ["lru", "qlearning"]
OBJECTS = 3000
# A running orchestrator waits for room, but one that is started on a full disk says so and ends.
REFUSAL = re.compile("error: .* cannot write there: No space left on device")


@dataclass(frozen=True)
class Plan:
    nodes: list[str]
    faults: list[Fault]
    requests: int  # answered ones, at least
    rate: float  # a second, at most
    period: str
    seed: int
    slack: float = 0.0  # see `audit`


@dataclass
class Trial:
    audit: Audit
    problems: list[str]  # all that is wrong, the audit's violations too
    seconds: float  # for which clients asked
    refusals: int  # to resume on a full disk
    log: list[Asked]
    strikes: list[Strike]
    deaths: list[Death]
    runs: list[RunResult]


def run_soak(
    site: Site, plan: Plan, show: Callable[[int, int], None] = lambda answered, struck: None
) -> Trial:
    for name in plan.nodes:
        site.add_board(name, cron=True)
    objects = make_objects(OBJECTS, plan.seed)
    with serving(objects, site.switch.own_address) as origin:
        site.write_inventory(plan.nodes, {"url": origin}, cache="8MiB", onnxruntime=False)
        # Far longer than a soak, and yet a clock step that was believed would end it.
        site.write_playbook(POLICIES, duration="1h", period=plan.period)
        site.start()
        site.await_recording()
        crowd, saboteur = Crowd(site.addresses(), objects, plan.rate, plan.seed), Saboteur(site)
        began = now()
        with crowd.asking():
            problems = _strike_all(plan, crowd, saboteur, show)
        seconds = now() - began
        wait_for(lambda: saboteur.resume_if_it_quit() or site.progress().get("nodes"), RECOVERY_SECONDS)
        site.stop()
    runs = read_result(site.out)
    found = audit(crowd.log, runs, saboteur.deaths, plan.slack)
    crashes = [words for words in saboteur.quits if not REFUSAL.match(words)]
    problems += [f"the orchestrator ended by itself: {words}" for words in crashes]
    statuses = [run.details["summary"]["status"] for run in runs]
    if len(runs) != len(POLICIES) or {*statuses} - {"complete", "degraded"}:
        problems.append(f"the runs are {statuses}")
    problems, refusals = problems + found.violations, len(saboteur.quits) - len(crashes)
    return Trial(found, problems, seconds, refusals, crowd.log, saboteur.strikes, saboteur.deaths, runs)


def _strike_all(plan: Plan, crowd: Crowd, saboteur: Saboteur, show: Callable[[int, int], None]) -> list[str]:
    """Goes on until every fault is over and enough requests are answered. Returns what went wrong."""
    pending, problems = list(plan.faults), []
    under_way: dict[Future[None], Fault] = {}
    answered, give_up_at = -1, 0.0
    with ThreadPoolExecutor(max(len(pending), 1)) as pool:
        try:
            while not problems and (pending or under_way or answered < plan.requests):
                if crowd.answered > answered:
                    answered, give_up_at = crowd.answered, now() + RECOVERY_SECONDS
                elif now() > give_up_at:
                    problems.append(f"no node has answered for {RECOVERY_SECONDS:.0f} s")
                while pending and pending[0].due <= answered:
                    under_way[pool.submit(saboteur.strike, pending[0])] = pending[0]
                    del pending[0]
                for future in [future for future in under_way if future.done()]:
                    fault = under_way.pop(future)
                    problems += [f"{fault}: {future.exception()!r}"] * bool(future.exception())
                saboteur.resume_if_it_quit()
                show(answered, len(saboteur.strikes))
                time.sleep(0.05)
        finally:
            saboteur.called_off.set()
    return problems
