"""Shared links, access links and series, from the inventory to what the hub is told."""

import pickle
from itertools import permutations

import pytest

from emulation.shaping.shape import CUT
from orchestrator.config.inventory import Inventory
from orchestrator.config.links import Pair
from orchestrator.errors import InputError
from orchestrator.network.measure import Measurement
from orchestrator.network.placement import Placement
from orchestrator.network.plans import LinkState
from orchestrator.network.readings import Reading
from orchestrator.network.twin import write_twin
from tests.network.test_link_settings import load
from tests.support.campaigns import Experiment

__all__ = ["load"]

DRIVE = "time (s),rate (Mbit/s),rtt (ms)\n0,12,40\n1,0,80\n"
SITE = """
defaults: {access: {rtt: 4ms, rate: 50Mbit, up: {rate: 5Mbit}}}
nodes: {a: {}, b: {access: {series: drive.csv, up: {rate: 1Mbit}}}, c: {}}
topology: {kind: mesh, scatter: 10, rtt_per_km: 1ms}
links:
  peer: {rtt: 10ms, loss: 1%, rate: 30Mbit, shared: true}
  origin: {series: drive.csv, shared: true, up: {rate: 2Mbit}}
  pairs: [{from: origin, to: c, rate: 3Mbit}, {between: [a, c], rtt: 2ms}]
"""
WAYS = [way for way in permutations(["a", "b", "c", "origin", "broker"], 2) if {*way} & {*"abc"}]


@pytest.fixture
def site(load, tmp_path):
    (tmp_path / "drive.csv").write_text(DRIVE)
    return load(SITE)


def stages(inventory, sender, receiver):
    """The kind of each hop, its delay in ms, its rate in Mbit/s, and what varies."""
    return [
        (
            hop.queue[0],
            round(hop.delay * 1e3, 1),
            hop.rate and hop.rate / 1e6,
            [*hop.series.means] if hop.series else [],
        )
        for hop in inventory.hops(sender, receiver)
    ]


def queues(inventory, *way):
    return {hop.queue for hop in inventory.hops(*way)}


def test_a_packet_crosses_access_links_its_own_link_and_a_shared_one(site):
    assert stages(site, "a", "c") == [
        ("access", 2, 5, []),
        ("pair", 1, None, []),
        ("shared", 0, 30, []),
        ("access", 2, 50, []),
    ]
    assert stages(site, "origin", "c") == [
        ("pair", 30, 3, ["delays"]),
        ("shared", 0, 6, ["rates"]),
        ("access", 2, 50, []),
    ]
    assert stages(site, "b", "origin") == [
        ("access", 30, 1, ["delays"]),
        ("pair", 30, None, ["delays"]),
        ("shared", 0, 2, []),
    ]
    whole = site.link("a", "c")
    assert (whole.rtt, whole.loss, whole.rate, whole.cost) == pytest.approx((0.010, 0.01, 5e6, 1))


def test_a_backhaul_has_a_queue_each_way_and_a_channel_has_one(site):
    assert len(queues(site, "origin", "a") & queues(site, "origin", "b")) == 1
    assert not queues(site, "origin", "a") & queues(site, "b", "origin")
    assert len(queues(site, "a", "b") & queues(site, "b", "a")) == 1


def test_events_change_a_class_or_an_access_link(site):
    changed = site.with_link(Pair(all="origin", rate=1e6)).with_link(Pair(access="c", rtt=0.1))
    assert stages(changed, "origin", "c")[1:] == [("shared", 0, 1, []), ("access", 50, 50, [])]
    assert stages(changed, "a", "b") == stages(site, "a", "b")
    assert "Did you mean" in site.problem_with(Pair(access="aa", rtt=0.1))


def test_the_hub_is_told_the_same_hops_as_the_simulator(site):
    state = LinkState(site, dict.fromkeys(site.nodes, Placement.EMULATED))
    plan = state.hub_plan()
    for way in WAYS:
        hops = [hop for hop in site.hops(*way) if hop.delay or hop.rate]
        for shape, hop in zip(plan.crossed(*way).values(), hops, strict=True):
            assert (*shape[:4], shape.queue_seconds()) == pytest.approx(hop[1:6])
            assert shape.series is hop.series
    state.partitioned.add("a")
    assert [way for way in WAYS if state.hub_plan().own(*way) == CUT] == [way for way in WAYS if "a" in way]


def test_the_plan_has_nothing_for_each_pair_of_nodes(load):
    ring = load("nodes: {n: {count: 200}}\ntopology: ring\nlinks: {peer: wifi, origin: lte}")
    plan = LinkState(ring, dict.fromkeys(ring.nodes, Placement.EMULATED)).hub_plan()
    assert len(plan.lanes) == 4 * 200 + 1 and len({*plan.likely_pairs()}) == 2 * 200
    assert plan.own("n-1", "n-100") == plan.own("n-1", "n-2") and plan.own("n-1", "n-2").rate == 30e6


def test_what_boards_cannot_shape_is_named(site):
    placements = {"a": Placement.EMULATED, "b": Placement.REMOTE, "c": Placement.REMOTE}
    origin, peer, series = LinkState(site, placements).unkept(["b"])
    assert "links.origin was not shared by b, c" in origin and "links.peer was not shared by b, c" in peer
    assert "the links of c did not follow their time series" in series
    assert LinkState(site, dict.fromkeys("abc", Placement.EMULATED)).unkept([]) == []


def test_a_twin_keeps_what_is_shared_and_does_not_count_it_twice(site, load, tmp_path):
    readings = [
        Reading(*way, (link.rtt + back.rtt) / 2, 0, 7, link.rate, True, 1000, round(1000 * link.loss))
        for way in WAYS
        for link, back in [(site.link(*way), site.link(*way[::-1]))]
    ]
    nodes = {name: {"core_speed": 1, "cores": 1, "memory": 2**30} for name in site.nodes}
    write_twin(tmp_path / "twin.yaml", site, Measurement(readings, nodes, None), 1)
    twin = load((tmp_path / "twin.yaml").read_text())
    for way in WAYS:
        assert stages(twin, *way) == stages(site, *way)


def test_an_inventory_carries_its_series_to_a_machine_without_the_file(site, tmp_path):
    parcel = pickle.dumps(site)
    (tmp_path / "drive.csv").unlink()
    moved: Inventory = pickle.loads(parcel)
    assert moved.hops("origin", "a")[1].series.rates == [12e6, 0]


def test_a_series_is_known_by_its_content_and_kept_with_the_results(tmp_path):
    event = {"at": 1, "link": {"between": ["a", "b"], "series": "steady.down"}}
    experiment = Experiment(tmp_path, {"links": {"origin": {"series": "drive.csv"}}}, events=[event])
    (tmp_path / "steady.down").write_text("1\n")
    (tmp_path / "drive.csv").write_text(DRIVE)
    out = experiment.simulate().path
    assert [copy.read_text() for copy in out.glob("inputs/*/steady.down")] == ["1\n"]
    (copy,) = out.glob("inputs/*/drive.csv")
    assert copy.read_text() == DRIVE and str(copy.relative_to(out)) in (out / "inventory.yaml").read_text()
    (tmp_path / "drive.csv").write_text(DRIVE.replace("12", "13"))
    with pytest.raises(InputError, match="differs in its inventory"):
        experiment.simulate()
