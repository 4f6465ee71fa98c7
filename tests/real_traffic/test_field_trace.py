"""A field campaign's trace, simulated under the policy that ran, gives what the agents measured."""

import pytest

from tests.real_traffic.edge import Edge
from tests.real_traffic.mixed_client import CACHE, LOCATIONS, MixedClient

TURNS, REQUESTS_A_TURN = 6, 70
POINTS = 0.02


@pytest.mark.parametrize(
    ("route", "policy"),
    [
        ("neighbours", "lru"),
        *(
            pytest.param(*each, marks=pytest.mark.systems)
            for each in [("hash", "lru"), ("isolated", "lru"), ("exclusive", "lru"), ("neighbours", "s3fifo")]
        ),
    ],
)
def test_the_simulator_gives_the_fields_hit_ratio_and_backhaul(tmp_path, route, policy):
    keys = {"route": route, "policies": [policy]}
    with Edge(tmp_path, LOCATIONS, CACHE) as edge:
        client, agents = MixedClient(edge.open(), seed=1), edge.agents
        with edge.field_campaign(**keys) as recording:
            for turn in range(TURNS):  # one agent at a time, so that a busy machine changes no outcome
                asked, other = agents[turn % 2], agents[1 - turn % 2]
                client.ask(asked, REQUESTS_A_TURN)
                if route in ("neighbours", "exclusive"):
                    edge.await_directory(asked, other)
        field, simulated = recording.summary, edge.simulate(recording.trace, **keys)
    assert all(node["evictions"] > 20 for node in field["nodes"].values())
    assert {"200", "206", "304", "404", "503"} <= field["statuses"].keys()
    assert simulated["statuses"] == field["statuses"]
    assert simulated["uncacheable"]["reasons"].keys() == field["uncacheable"]["reasons"].keys()
    for metric in ("hit_ratio", "byte_hit_ratio", "backhaul_ratio"):
        print(f"{route} {policy} {metric}: field {field[metric]:.2%}, simulated {simulated[metric]:.2%}")
        assert simulated[metric] == pytest.approx(field[metric], abs=POINTS), metric
    assert simulated["backhaul_bytes"] == pytest.approx(recording.logged().backhaul, rel=0.03)
    assert simulated["status"] == "complete"
