"""Live replays of ranges, HEAD, uncacheable rows and viewers."""

import numpy as np
import pytest

from agent_node.cluster import FAILED, ROUTES
from agent_node.served import CLIENT, HEAD, METHOD, NO_STORE, RELOAD
from harness.live import live_testbed
from harness.simulation import make_run, simulate, workload_of
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.summary import summarise
from orchestrator.runs.observer import Observer
from orchestrator.workloads.slices import in_slices, with_ranges
from tests.support.details import detailed
from tests.support.live import run_live

SLICE = 2**16
SLICED = {"origin": {"slice": SLICE}}
SIZES = np.array([1, 900, SLICE, SLICE + 1, 3 * SLICE, 400_000])
VIDEO = {"videos": 3, "length": "0.6s", "segment": "0.1s", "bitrate": "7Mbit", "viewers": 12, "seek": 0.2}


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with live_testbed(tmp_path_factory.mktemp("details"), make_run(cache="10MB", inventory=SLICED)) as driver:
        yield driver


def mixed_traffic(count=120):
    random = np.random.default_rng(1)
    files = workload_of(random.integers(0, len(SIZES), count), random.integers(0, 3, count), SIZES)
    sizes = SIZES[files.objects]
    offsets = random.integers(0, sizes)
    ranges = with_ranges(files, offsets, random.integers(1, np.minimum(sizes - offsets, 150_000) + 1))
    kind, asked = random.choice(["range", "head", "no-store", "reload", "304"], count), ranges.details
    is_empty, is_passed = np.isin(kind, ["head", "304"]), kind == "no-store"
    columns = {
        "marks": np.select([kind == "head", kind == "reload"], [HEAD, RELOAD]),
        "uncacheable": is_passed * random.choice([NO_STORE, CLIENT], count),
        "status": np.select([kind == "head", kind == "304"], [200, 304], 206),
        "size": np.where(is_passed, asked.sent, asked.size),
        "sent": asked.sent * ~is_empty,
        "offset": asked.offset * ~is_empty,
    }
    return in_slices(detailed(ranges, version=7, **columns), SLICE)


def assert_same(live, simulated):
    assert (live.errors, live.degraded) == ({}, [])
    assert np.flatnonzero(live.outcome != simulated.outcome).tolist() == []
    assert live.via.tolist() == simulated.via.tolist()
    assert live.marks.tolist() == simulated.marks.tolist()


@pytest.mark.parametrize("route", ROUTES)
def test_every_kind_of_row_is_decided_as_in_simulation(driver, route):
    run, workload = make_run(route=route, cache="300kB", inventory=SLICED), mixed_traffic()
    assert_same(run_live(driver, run, workload), simulate(run, workload))


def test_a_video_in_lockstep_is_decided_as_in_simulation(driver):
    workload, events = {"video": VIDEO | {"delivery": "ranges"}}, [{"at_request": 25, "leave": "n2"}]
    run = make_run(
        cache="600kB",
        inventory=SLICED,
        workload=workload,
        pace="lockstep",
        route="hash",
        events=events,
    )
    live, simulated = run_live(driver, run), simulate(run)
    assert_same(live, simulated)
    assert sorted(ahead[1:] for ahead in live.prefetches) == sorted(
        ahead[1:] for ahead in simulated.prefetches
    )


def test_a_live_viewer_asks_only_when_its_last_segment_has_come_and_there_is_room(driver):
    video = VIDEO | {"delivery": "ranges", "seek": 0, "stop": 0, "buffer": "0.2s"}
    run = make_run(cache="10MB", inventory=SLICED, workload={"video": video})
    log = run_live(driver, run)
    summary, firsts = summarise(Measured(run, log)), np.unique(log.workload.first_rows)
    assert (sum(summary["requests"].values()), summary["failed_viewer_ratio"]) == (12 * 6, 0)
    ended = np.maximum.reduceat(log.started + log.latency, firsts)
    startups = []
    for numbers in log.workload.viewing.requests_by_viewer():
        asked, received = log.started[firsts[numbers]], ended[numbers]
        assert (asked[1:] >= received[:-1] - 0.001).all()
        assert (asked[2:] >= received[1] + 0.1 * np.arange(1, 5) - 0.001).all()
        startups.append(received[1] - log.workload.times[firsts[numbers[0]]])
    assert summary["startup_delay_ms"] == pytest.approx(1000 * np.mean(startups))


@pytest.mark.parametrize("pace", [{"clients": 2}, {"rate": 200}, {"speed": 200}])
def test_the_slices_of_a_response_follow_each_other_at_every_pace(driver, pace):
    log = run_live(driver, make_run(inventory=SLICED, pace=pace), mixed_traffic(40))
    later = np.flatnonzero(log.workload.details.continues)
    assert FAILED not in log.outcome, log.errors
    assert len(later) and (log.started[later] >= (log.started + log.latency)[later - 1] - 1e-5).all()
    assert sum(sum(node.requests) for node in log.nodes.values()) == 40


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"lifetime": 1.5}, "let copies expire on the workload's clock, which affects 1 of"),
        ({"version": [1, 2, 2]}, "change a file's version, which affects 2 of"),
        ({"size": [9, 9, 5], "sent": [9, 9, 5]}, "a different size"),
        ({"marks": [0, RELOAD, 0]}, "no validator"),
        ({"status": [200, 404, 200]}, "errors or redirects"),
        ({"uncacheable": [0, METHOD, 0]}, "methods other than GET"),
        ({"lifetime": 60, "version": 3}, None),
    ],
)
def test_what_cannot_be_acted_out_degrades_the_run(driver, columns, reason):
    workload = detailed(workload_of([0, 0, 0], sizes=[9]), **columns)
    log = run_live(driver, make_run(inventory=SLICED), workload)
    assert [reason in text for text in log.degraded] == ([True] if reason else [])
    assert FAILED not in log.outcome


def test_a_damaged_range_fails_the_run(driver):
    run = make_run(inventory=SLICED)
    workload = in_slices(
        with_ranges(workload_of([0], sizes=[199_999]), np.array([70_000]), np.array([9])), SLICE
    )
    run_live(driver, run, workload)
    with (driver.testbed.generated_folder / "0").open("r+b") as file:
        file.seek(70_004)
        file.write(b"four")
    assert "wrong bytes" in driver.execute(run, workload, Observer()).failure


def first_bytes(objects, size):
    files = workload_of(objects, sizes=[size] * (max(objects) + 1))
    return in_slices(with_ranges(files, np.zeros(len(objects)), np.full(len(objects), 9)), SLICE)


def test_a_policy_that_fetches_a_first_slice_ahead_gets_no_more_than_that(driver, tmp_path):
    (tmp_path / "ahead.py").write_text(
        "from agent_node.policies.fifo import Fifo\n"
        "class Ahead(Fifo):\n"
        "    def on_miss(self, key, size, source):\n"
        "        self.node.prefetch('1')\n"
    )
    run = make_run(str(tmp_path / "ahead.py"), cache="1MB", inventory=SLICED)
    log = run_live(driver, run, first_bytes([0, 1], 200_000))
    assert [ahead.size for ahead in log.prefetches] == [SLICE]


def test_a_file_that_an_earlier_run_could_not_keep_whole_is_sliced_in_the_next(driver):
    run, workload = make_run(cache="100kB", inventory=SLICED), first_bytes([0, 0], 200_000)
    run_live(driver, run, workload_of([0], sizes=[200_000]))
    assert_same(run_live(driver, run, workload), simulate(run, workload))
