import os

import pytest

from harness.simulation import build
from orchestrator.errors import InputError
from orchestrator.results.field_files import write_field_trace
from tests.results.field_logs import field_log, row
from tests.support.traces import save

FILES = {"a b.mp4": 3, "sub/é#1%.txt": 5, "sub/index.html": 7}
KEYS = {"a%20b.mp4": 3, "sub/%C3%A9%231%25.txt": 5, "sub/index.html": 7}


@pytest.fixture
def folder(tmp_path):
    root = tmp_path / "files"
    for name, size in {**FILES, "empty": 0, ".hidden": 1, ".git/config": 1, "../outside": 1}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(bytes(size))
    (root / "out").symlink_to("../outside")
    (root / "loop").symlink_to("loop")
    os.mkfifo(root / "pipe")
    return root


def test_a_generator_asks_for_the_origins_files(folder):
    inventory = {"origin": {"folder": folder}}
    workload = build({"zipf": {}}, inventory=inventory)
    assert dict(zip(workload.names, workload.sizes, strict=True)) == KEYS
    assert len(build({"daily": {"objects": 2}}, inventory=inventory).names) == 2


def test_a_catalogue_lends_its_sizes_to_generated_files(folder):
    workload = build({"zipf": {}, "catalogue": folder, "scale": 10})
    assert workload.names is None and workload.sizes.tolist() == [30, 50, 70]


def test_a_trace_finds_files_however_it_spells_them(tmp_path, folder, caplog):
    names = [
        "/gone",
        "/a%20b.mp4?v=2",
        "a b.mp4",
        "sub/e\u0301#1%.txt",
        "http://site.example/sub/",
        "/../outside",
    ]
    trace = save(tmp_path, "object,size\n" + "".join(f"{name},99\n" for name in names))
    workload = build({"trace": trace}, inventory={"origin": {"folder": folder}})
    assert workload.objects.tolist() == [0, 0, 1, 2] and workload.times[0] == 0
    assert dict(zip(workload.names, workload.sizes, strict=True)) == KEYS
    assert "left out 2 requests" in caplog.text and "'/gone'" in caplog.text


def test_a_url_origin_is_asked_as_the_trace_asked(tmp_path):
    trace = save(tmp_path, b"object\n/a b?x=1&y\n/a%20b?x=1&y\nhttp://site.example/100%\n/caf\xe9\n/\n")
    workload = build({"trace": trace}, inventory={"origin": {"url": "http://127.0.0.1:1"}})
    assert workload.keys(workload.objects) == ["a%20b?x=1&y", "a%20b?x=1&y", "100%25", "caf%E9", ""]


@pytest.mark.parametrize("ending", [".csv", ".csv.gz", ".csv.xz", ".csv.bz2", ".csv.zst"])
def test_a_written_trace_replays_the_same_requests(tmp_path, folder, ending):
    inventory = {"origin": {"folder": folder}, "nodes": {"no": {}, "01": {}}}
    first = build({"vehicles": {"requests": 50}}, inventory=inventory)
    requests = zip(first.times, first.keys(first.objects), first.homes, strict=True)
    log = field_log([row(started, key, node=node) for started, key, node in requests])
    write_field_trace(log.traffic, list(inventory["nodes"]), tmp_path / f"field{ending}")
    again = build({"trace": tmp_path / f"field{ending}"}, inventory=inventory)
    assert again.keys(again.objects) == first.keys(first.objects)
    assert (again.homes == first.homes).all() and again.times == pytest.approx(first.times, abs=1e-6)


def test_what_cannot_be_served_is_refused(tmp_path, folder):
    inventory = {"origin": {"folder": folder}}
    for workload, where, message in [
        ({"trace": save(tmp_path, "object\n17\n")}, inventory, "such as '17', is a file in"),
        ({"zipf": {}, "scale": 2}, inventory, "cannot be scaled"),
        ({"zipf": {}, "catalogue": tmp_path}, inventory, "the origin serves"),
        ({"zipf": {}, "catalogue": tmp_path / "absent"}, None, "absent: cannot list it"),
    ]:
        with pytest.raises(InputError, match=message):
            build(workload, inventory=where)
