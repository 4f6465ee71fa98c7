import numpy as np
import pytest

from agent_node.player import SEGMENT, STRETCH, VIEWING
from harness.simulation import build, make_run
from orchestrator.campaign.plan import plan_campaign
from orchestrator.errors import InputError
from orchestrator.workloads.build import build_workload
from tests.support.campaigns import Experiment

TEN_SEGMENTS = {"videos": 30, "length": "20s", "viewers": 2000}


def viewings(workload):
    for numbers in workload.viewing.requests_by_viewer():
        yield numbers, workload.objects[numbers] % 10, workload.viewing.completes[numbers]


def test_a_seed_gives_the_same_requests_and_another_seed_others():
    first, again, other = (build({"video": None}, seed=seed) for seed in (1, 1, 2))
    assert (first.objects.tolist(), first.times.tolist()) == (again.objects.tolist(), again.times.tolist())
    assert first.objects.tolist() != other.objects.tolist()


def test_viewers_stay_at_one_node_and_play_one_video_in_order_but_for_their_seeks():
    workload = build({"video": TEN_SEGMENTS | {"seek": "20%"}})
    assert (np.diff(workload.times) >= 0).all()
    assert set(workload.sizes) == {100_000}
    for numbers, segments, completes in viewings(workload):
        assert len(set(workload.homes[numbers])) == len(set(workload.objects[numbers] // 10)) == 1
        assert segments[0] == 0
        assert completes.tolist() == [*np.where(np.diff(segments) == 1, SEGMENT, STRETCH), VIEWING]
    completes = workload.viewing.completes
    assert (completes[completes != VIEWING] == STRETCH).mean() == pytest.approx(0.2, abs=0.02)


def test_the_given_share_stops_early_and_videos_follow_zipf():
    workload = build({"video": TEN_SEGMENTS | {"stop": "30%", "seek": 0, "alpha": 1}})
    lengths = np.bincount(workload.viewing.viewer)
    assert set(lengths) == set(range(1, 11))
    assert (lengths < 10).mean() == pytest.approx(0.3, abs=0.04)
    views = np.sort(np.bincount(workload.viewing.video[workload.objects % 10 == 0]))[::-1]
    assert views[:2] / 2000 == pytest.approx(np.array([1, 1 / 2]) / (1 / np.arange(1, 31)).sum(), abs=0.03)


def test_ranges_take_the_bytes_that_segment_files_do():
    options = {"bitrate": ["1Mbit", "9Mbit"]}
    files, ranges = (build({"video": options | {"delivery": kind}}) for kind in ("segments", "ranges"))
    assert ranges.request_count == len(files) < len(ranges)
    assert ranges.sizes.max() == 2**20
    sent = np.bincount(np.cumsum(~ranges.details.continues) - 1, ranges.details.sent)
    assert sent.tolist() == files.sizes[files.objects].tolist()


def test_a_real_file_plays_for_as_long_as_its_size_and_the_bitrate_give(tmp_path):
    (tmp_path / "a film.mp4").write_bytes(bytes(250_000))
    workload = build(
        {"video": {"viewers": 1, "stop": 0, "seek": 0}}, inventory={"origin": {"folder": tmp_path}}
    )
    assert workload.keys(workload.objects) == ["a%20film.mp4"] * 3
    assert workload.details.offset.tolist() == [0, 100_000, 200_000]
    assert workload.viewing.seconds.tolist() == [2, 2, 1]


@pytest.mark.parametrize(
    ("playbook", "complaint"),
    [
        ({"workload": {"video": {"buffer": "3s"}}}, "Raise `buffer`"),
        ({"workload": {"video": {"startup": "11s"}}}, "lower `startup`"),
        ({"workload": {"video": {"length": ["9s", "3s"]}}}, "the range is in descending order"),
        ({"workload": {"video": {"bitrate": 2}}}, "like 2Mbit"),
        ({"workload": {"video": {"segment": 0}}}, "segment"),
        ({"workload": {"video": {"viewers": "90m"}}}, "Lower `videos` or `viewers`"),
        ({"workload": {"video": {}, "limit": 5}}, "Set its `viewers`"),
        ({"metrics": ["stall_ratio"]}, "stall_ratio is measured only by video players"),
        ({"workload": {"video": {}}, "pace": "lockstep", "metrics": ["stall_ratio"]}, "speed: 1"),
    ],
)
def test_a_mistake_is_refused_with_its_line_and_a_remedy(tmp_path, playbook, complaint):
    experiment = Experiment(tmp_path, **playbook)
    with pytest.raises(InputError, match=rf"playbook.yaml:\d+.*{complaint}"):
        plan_campaign(experiment.inventory, experiment.playbook)


def test_real_origins_need_files_to_play(tmp_path):
    at_url = make_run(workload={"video": {}}, inventory={"origin": {"url": "http://127.0.0.1:9"}})
    with pytest.raises(InputError, match="Add `catalogue"):
        build_workload(at_url.playbook.workload, at_url.inventory, 1)
    with pytest.raises(InputError, match="Remove `delivery`"):
        build({"video": {"delivery": "segments"}}, inventory={"origin": {"folder": tmp_path}})
