"""The report's replay of traffic with slices, lifetimes and responses that could not be cached."""

from agent_node.cluster import FAILED, LOCAL
from agent_node.served import CONTINUES, NO_STORE, UNASKED
from orchestrator.campaign.replay import ReplayedRun, replay_alone, replay_in_turns, requests_by_turn
from orchestrator.campaign.replay_traffic import first_requests
from orchestrator.results.analysis.replayed import Replayed, Sums
from orchestrator.runs.field_log import Turn
from tests.results.field_logs import field_log, field_run, row

FILM = {"total": 200, "version": 1}
TRAFFIC = [
    row(0, "film", **FILM),
    row(1, "film#1", offset=100, sent=10, marks=CONTINUES, **FILM),
    row(2, "film#2", 7, UNASKED, origin_bytes=7),
    row(3, "news", lifetime=15),
    row(4, "mine", uncacheable=NO_STORE),
    row(5, "down", 0, FAILED),
    row(11, "film", outcome=LOCAL, **FILM),  # the other policy's turn
    row(12, "mine", uncacheable=NO_STORE),
    row(21, "news", lifetime=15),  # it expired while its policy's clock stood still
    row(22, "film", 50, version=2),
]


def replayed(limit):
    recorded = first_requests(field_log(TRAFFIC).traffic, limit, with_details=True)
    runs = {}
    for number, policy in enumerate(["lru", "fifo"]):
        run = field_run(policy)
        playbook = run.playbook.model_copy(
            update={"field": run.playbook.field.model_copy(update={"period": 10})}
        )
        runs[number] = ReplayedRun(
            **vars(run) | {"number": number, "playbook": playbook}, cluster=run.inventory.cluster()
        )
    rows = {number: Replayed(None) for number in runs}
    replay_alone(runs[0], recorded, rows[0])
    turns = [Turn(0, 10, 0), Turn(10, 20, 1), Turn(20, 30, 0)]
    replay_in_turns(requests_by_turn(turns, recorded), runs, recorded, rows)
    return rows[0], rows[1]


def test_the_replay_gives_what_was_measured_in_each_policys_turns():
    lru, fifo = replayed(100)
    assert lru.simulated == lru.measured == Sums(5, 0, 460, 0, 557 * 5)
    assert fifo.simulated == fifo.measured == Sums(2, 1, 200, 100, 100 * 5)
    assert lru.on_all == lru.measured.plus(fifo.measured)


def test_its_limit_counts_requests_and_keeps_their_slices():
    assert replayed(1)[0].on_all == Sums(1, 0, 110, 0, 207 * 5)
