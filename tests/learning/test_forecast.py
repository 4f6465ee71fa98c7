"""`forecast` in simulated runs: against heuristics, with and without its parts, and under each objective."""

import numpy as np
import pytest

from agent_node.cluster import FROM_ORIGIN, LOCAL
from agent_node.policies.forecast import ForecastOptions
from harness.simulation import build, cost_per_byte, make_run, simulate, workload_of
from orchestrator.bounds import known_popularity_cost
from orchestrator.runs.observer import Observer
from orchestrator.runs.run_log import RunLog
from orchestrator.simulation.simulate import replay, simulate_lockstep
from orchestrator.training.trainer import Trainer

ZIPF = {"zipf": {"objects": 500, "alpha": 0.9, "requests": 6000, "size": [1000, 5000]}}


def cost(policy, workload=None, **settings):
    run = make_run(policy, **{"workload": ZIPF, "warmup": "30%", **settings})
    return cost_per_byte(run, simulate(run, workload))


def forecast(**options):
    return {"name": "forecast", **options}


def without_trainer(run, workload):
    log = RunLog(workload, "simulated")
    replay(run, run.spec(), None, log, Observer())
    return log


@pytest.fixture(scope="module")
def zipf_cost():
    return cost("forecast")


def test_it_beats_the_heuristics_and_nears_the_known_popularity(zipf_cost):
    assert zipf_cost < min(cost("lfu", route=route) for route in ("neighbours", "exclusive", "hash"))
    assert zipf_cost < 1.04 * known_popularity_cost(build(ZIPF), make_run().inventory.cluster(), 1800)


def test_cooperation_pays(zipf_cost):
    assert zipf_cost < 0.95 * cost(forecast(cooperate=False, frozen=True))


def test_late_messages_cost_little(zipf_cost):
    links = {"links": {"control": {"rtt": "200ms"}}}
    assert cost("forecast", inventory=links, pace={"rate": 300}) < 1.03 * zipf_cost


@pytest.mark.parametrize("route", ["isolated", "neighbours", "exclusive", "hash"])
def test_with_no_trainer_it_beats_lru_from_the_first_request(route):
    run, workload = make_run("forecast", route=route), build(ZIPF).first(2400)
    assert cost_per_byte(run, without_trainer(run, workload)) < cost("lru", workload, route=route, warmup=0)


def test_it_learns_what_the_prior_has_backwards():
    """Each object is requested exactly twice, so the one with more requests is the one to drop."""
    numbers = np.arange(3000)
    times = np.concatenate([numbers, numbers + np.random.default_rng(1).uniform(5, 60, len(numbers))])
    workload = workload_of(np.tile(numbers, 2)[np.argsort(times)])
    trained, untrained = (cost(forecast(frozen=f), workload, nodes=1, cache=40) for f in (False, True))
    assert trained < 0.85 * untrained


def bursts(requests=12_000):
    """Four in ten requests repeat one of the last few at their node."""
    workload, random = (
        build({"zipf": {"objects": 3000, "alpha": 0.75, "requests": requests}}, nodes=4),
        np.random.default_rng(1),
    )
    objects, homes = workload.objects.copy(), workload.homes.copy()
    for row in 30 + np.flatnonzero(random.random(requests - 30) < 0.4):
        earlier = row - random.integers(1, 30)
        objects[row], homes[row] = objects[earlier], homes[earlier]
    return workload_of(objects, homes)


def test_it_keeps_both_what_returns_at_once_and_what_is_popular():
    heuristics = [
        cost(name, bursts(), nodes=4, cache=60, route=route)
        for name in ("lru", "s3fifo", "arc", "wtinylfu")
        for route in ("neighbours", "exclusive")
    ]
    assert cost("forecast", bursts(), nodes=4, cache=60) < 0.94 * min(heuristics)


@pytest.mark.parametrize(("objects", "share_of_lru"), [(12, 0.98), (6, 1.05)])
def test_a_cache_of_few_objects_keeps_up_with_bursts(objects, share_of_lru):
    ours, lru = (cost(name, bursts(6000), nodes=4, cache=objects) for name in ("forecast", "lru"))
    assert ours < share_of_lru * lru


def test_effort_falls_while_the_workload_is_steady_and_rises_when_it_changes():
    steady, changed = build({"zipf": {"objects": 300, "requests": 25_000}}, nodes=1), bursts(6000)
    log = simulate(
        make_run("forecast", nodes=1, cache=60), workload_of([*steady.objects, *changed.objects + 300])
    )
    efforts = [(point.request, point.value) for point in log.learning if point.name == "effort"]
    assert efforts[0][1] == 1
    assert max(value for request, value in efforts if 20_000 < request < 25_000) < 0.5
    assert max(value for request, value in efforts if request > 25_000) == 1


def test_the_starting_model_expects_repeats_that_the_prior_of_a_frozen_run_does_not():
    run, workload = make_run(forecast(frozen=True), nodes=4, cache=20), bursts(4000)
    starting_model = Trainer(make_run("forecast", nodes=4).spec()).checkpoint()
    log = RunLog(workload, "simulated")
    simulate_lockstep(run.spec(), Trainer(run.spec(), starting_model), log, Observer())
    assert cost_per_byte(run, log) < 0.97 * cost_per_byte(run, simulate(run, workload))


def test_each_objective_wins_on_its_own_measure():
    workload = build({"zipf": {**ZIPF["zipf"], "requests": 3000, "size": [100, 20_000]}}, nodes=1)
    where = {"nodes": 1, "cache": 200_000, "inventory": {"links": {"origin": {"rtt": "80ms"}}}}
    logs = {
        objective: without_trainer(make_run(forecast(objective=objective), **where), workload)
        for objective in ("bytes", "requests", "latency")
    }
    sizes = workload.sizes[workload.objects]
    missed = {objective: log.outcome == FROM_ORIGIN for objective, log in logs.items()}
    assert sizes[missed["bytes"]].sum() < sizes[missed["requests"]].sum()
    assert missed["requests"].sum() < missed["bytes"].sum()
    assert logs["latency"].latency.mean() < logs["bytes"].latency.mean()


def test_dear_peer_links_bring_more_local_copies():
    def local_hits(peer_cost):
        run = make_run("forecast", inventory={"links": {"peer": {"cost": peer_cost}}})
        return np.count_nonzero(without_trainer(run, build(ZIPF).first(3000)).outcome == LOCAL)

    assert local_hits(4.5) > 1.3 * local_hits(0.1)


def test_it_beats_the_heuristics_on_a_line_of_nodes():
    near = {f"n{n}": [f"n{m}" for m in (n - 1, n + 1) if 0 <= m < 5] for n in range(5)}
    line = {"nodes": {name: {"kind": "local", "neighbours": names} for name, names in near.items()}}
    heuristics = [cost("lfu", inventory=line, route=route) for route in ("neighbours", "exclusive")]
    assert cost(forecast(frozen=True), inventory=line) < min(heuristics)


def test_a_run_repeats_exactly():
    run, workload = make_run("forecast"), build(ZIPF).first(1200)
    assert np.array_equal(simulate(run, workload).outcome, simulate(run, workload).outcome)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("links", [{}, {"peer": {"cost": 0}, "origin": {"cost": 0}}, {"peer": {"cost": 9}}])
def test_odd_sizes_clocks_and_costs_do_no_harm(links):
    random = np.random.default_rng(1)
    workload = workload_of(
        random.integers(60, size=900),
        homes=random.integers(3, size=900),
        sizes=random.choice([0, 1, 7, 2**39, 2**40, 2**41], 60),
        times=np.repeat([0, 1e9, 1e9 + 1], 300),
    )
    log = simulate(make_run(forecast(history=1), cache=2**40, inventory={"links": links}), workload)
    assert np.count_nonzero(log.outcome == LOCAL) > 0
    assert all(np.isfinite(array).all() for array in log.checkpoint.arrays.values())


@pytest.mark.parametrize("options", [{"share_every": 0}, {"history": 0}])
def test_impossible_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ForecastOptions(**options)
