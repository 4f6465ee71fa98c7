from pathlib import Path

import pytest

from orchestrator.config.inventory import Inventory, load_inventory
from orchestrator.errors import InputError

EXAMPLES = sorted((Path(__file__).parents[2] / "inventory").glob("*.yaml"))


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "bed.yaml").write_text(text)
        return load_inventory(tmp_path / "bed.yaml")

    return from_text


def numbers(inventory, name):
    return [int(other.rpartition("-")[2]) for other in inventory.neighbours(name)]


def test_a_profile_gives_the_figures_that_are_not_written(load):
    inventory = load("""
nodes: {a: , b: }
links:
  peer: Wi-Fi
  origin: {profile: lte, rate: 5Mbit, loss: 1%}
  control: satellite
  pairs: [{from: origin, to: b, profile: ethernet}, {between: [b, broker], rtt: 1s}]
""")
    parameters = {
        ends: (link.rtt, link.rate, link.loss, link.cost)
        for ends in [("a", "b"), ("b", "origin"), ("origin", "b"), ("a", "broker"), ("broker", "b")]
        for link in [inventory.link(*ends)]
    }
    assert list(parameters.values()) == [
        (0.002, 30e6, 0, 1),
        (0.07, 5e6, 0.01, 5),
        (0, 1e9, 0, 5),
        (0.6, 50e6, 0, None),
        (1, 50e6, 0, None),
    ]


def test_a_count_makes_numbered_nodes_in_place(load):
    inventory = load("nodes: {first: , pi: {count: 3, host: 'pi@pi-{n}.local', cache: 1KiB}, last: }")
    assert list(inventory.nodes) == ["first", "pi-1", "pi-2", "pi-3", "last"]
    assert (inventory.nodes["pi-2"].host, inventory.nodes["pi-2"].cache) == ("pi@pi-2.local", 1024)


@pytest.mark.parametrize(
    ("topology", "count", "expected"),
    [
        ("mesh", 4, {1: [2, 3, 4]}),
        ("ring", 5, {1: [2, 5], 3: [2, 4]}),
        ("ring", 2, {1: [2]}),
        ("ring", 1, {1: []}),
        ("grid", 9, {1: [2, 4], 5: [2, 4, 6, 8], 6: [3, 5, 9]}),
        ("{grid: 4}", 6, {4: [3], 5: [1, 6], 6: [2, 5]}),
    ],
)
def test_topologies(load, topology, count, expected):
    inventory = load(f"nodes: {{n: {{count: {count}}}}}\ntopology: {topology}")
    assert {n: numbers(inventory, f"n-{n}") for n in expected} == expected


def test_nearest_neighbours_and_delay_by_distance(load):
    inventory = load("""
nodes:
  a: {position: [0, 0]}
  b: {position: [300, 400]}
  c: {position: [0, 100]}
  d: {position: [0, -50], neighbours: [b]}
topology: {nearest: 2}
links: {peer: {rtt: 1ms}, origin: {rtt: 50ms}, pairs: [{between: [a, d], rtt: 9ms}]}
""")
    assert (inventory.neighbours("a"), inventory.neighbours("d")) == (["c", "d"], ["b"])
    assert inventory.cluster().rtt[0] == pytest.approx([0, 0.006, 0.002, 0.009, 0.05])


def test_scattered_nodes_keep_their_places_when_others_are_added(load):
    topology = "topology: {nearest: 3, scatter: 10, rtt_per_km: 1ms}"
    small, large = (load(f"nodes: {{n: {{count: {count}}}}}\n{topology}") for count in (5, 30))
    assert 0 < small.link("n-1", "n-2").rtt == large.link("n-2", "n-1").rtt < 0.015
    assert {len(large.neighbours(name)) for name in large.nodes} == {3}


def assert_loads_again(inventory):
    again = Inventory.model_validate(inventory.model_dump(mode="json", by_alias=True, exclude_unset=True))
    ends = [*inventory.nodes, "origin", "broker"]
    assert (again.nodes, again.cluster()) == (inventory.nodes, inventory.cluster())
    assert all(again.link(a, b) == inventory.link(a, b) for a in ends for b in inventory.nodes)


def test_a_resolved_inventory_loads_again(load):
    assert_loads_again(
        load("""
defaults: {count: 2, cache: 1MiB}
nodes: {a: , b: {count: 3}}
topology: {nearest: 2, scatter: 100}
links: {peer: {profile: wifi, rtt: 3ms}, pairs: [{from: a-1, to: origin, loss: 1%}]}
""")
    )


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_example_loads_again(path):
    assert_loads_again(load_inventory(path))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("links:\n  peer: wfi", r"bed.yaml:4: links.peer: .*Did you mean 'wifi'"),
        ("links:\n  peer: {rtt: 80}", r":4: links.peer.rtt: .*80ms"),
        ("links:\n  pairs: [{between: [a, a]}]", ":4: .*two ends of a link must be different"),
        ("links:\n  pairs: [{between: [origin, broker]}]", ":4: .*one end of a link must be a node"),
        ("links:\n  pairs: [{between: [a, orign]}]", ":4: .*Did you mean 'origin'"),
        ("links:\n  origin: {rtt: 9ms, shared: true}", ":4: links.origin.shared: .*Add `rate`"),
        ("links:\n  control: {rate: 1Mbit, shared: true}", ":4: .*only `links.origin` and `links.peer`"),
        ("  b:\n    access: {rate: 1Mbit, shared: true}", ":4: .*only `links.origin` and `links.peer`"),
        ("links:\n  peer: {up: lte}", ":4: .*has no `up` direction"),
        ("links:\n  pairs: [{access: a, rtt: 1ms}]", ":4: .*for a playbook's events"),
        ("links:\n  peer: {series: gone.csv}", ":4: links.peer.series: .*gone.csv: No such file"),
        ("topology: rng", ":3: .*Did you mean 'ring'"),
        ("topology: nearest", ":3: .*how many"),
        ("topology: {nearest: 2}", ":3: .*where 'a' is"),
        ("topology: {nearest: 2, grid: 2}", ":3: .*not both"),
        ("  b:\n    count: 30\n    cach: 1", r"^[^\n]*:5: nodes.b.cach: .*'cache'\?$"),
        ("  b: {count: 0}", ":3: nodes.b.count"),
        ("  b-2:\n  b: {count: 3}", ":4: .*two nodes would be named 'b-2'"),
    ],
)
def test_mistakes_are_told_with_their_line(load, lines, message):
    with pytest.raises(InputError, match=message):
        load(f"nodes:\n  a:\n{lines}\n")
