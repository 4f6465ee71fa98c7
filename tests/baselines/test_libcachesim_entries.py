"""What a playbook may say of `libcachesim`, and what it is told when it may not."""

import json
from importlib.metadata import PackageNotFoundError

import pytest

from harness.command import orchestrator, write_yaml
from orchestrator.campaign.conduct import Campaign
from orchestrator.cli.file_check import check_files
from orchestrator.errors import InputError
from orchestrator.simulation.libcachesim import limits

ZIPF = "workload: {zipf: {objects: 200, requests: 600}}\n"


def files(folder, entries, more="", workload=ZIPF, cache="20kB"):
    nodes = {"defaults": {"kind": "local", "cache": cache}, "nodes": {"a": {}, "b": {}}}
    playbook = f"{workload}policies: [{entries}]\n{more}"
    return write_yaml(folder / "i.yaml", nodes), write_yaml(folder / "p.yaml", playbook)


def refusal(*arguments, **keys):
    with pytest.raises(InputError) as raised:
        list(check_files(*files(*arguments, **keys)))
    return str(raised.value)


@pytest.mark.parametrize(
    ("keys", "more", "said"),
    [
        ("", "", "p.yaml:2: policies[1]: libcachesim needs an algorithm"),
        (
            "algorithm: LDH",
            "",
            "policies[1].algorithm: libcachesim has no algorithm 'LDH'. Did you mean 'LHD'",
        ),
        ("algorithm: [LRU, LHD]", "", "sweep `policy.algorithm`"),
        ("algorithm: lfu-da", "", "LFUDA hangs"),
        ("algorithm: LHD, k: 2", "", "policies[1].k: libcachesim LHD has no option 'k'"),
        ("algorithm: LRU-K, k: 0", "", "policies[1].k: should be greater than or equal to 1"),
        ("algorithm: LRB, objective: bytes-miss-ratio", "", "Did you mean 'byte-miss-ratio'"),
        ("algorithm: GL-Cache", "", "cannot run on the neighbours route. Give it `route: isolated`"),
        ("algorithm: Belady, route: exclusive", "", "policies[1].route: Belady must know beforehand"),
        ("algorithm: Belady", "pace: {rate: 10}", "needs `pace: lockstep`"),
        ("algorithm: LRB, route: hash", "events: [{at_request: 5, leave: a}]", "cannot be told to drop"),
        ("algorithm: WTinyLFU", "sweep: {cache: [1MB, 2GiB]}", "overflows in a cache of 2 GiB or more"),
        ("", "sweep: {policy.algorithm: [LRU, Seive]}", "p.yaml:3: sweep.policy.algorithm[1]: "),
        ("", "sweep: {policy.algorithm: [2Q, twoq]}", "this value is listed twice"),
        ("algorithm: LHD", "sweep: {cache: [9GiB], workload.zipf.size: [1, 5GiB]}", "miscounts objects"),
    ],
)
def test_check_refuses_with_the_reason(tmp_path, keys, more, said):
    assert said in refusal(tmp_path, f"lru, {{name: libcachesim, {keys}}}", more)


def test_an_algorithm_written_as_a_policy_is_shown_its_entry(tmp_path):
    assert "{name: libcachesim, algorithm: LHD}" in refusal(tmp_path, "LHD")


def test_a_missing_library_is_told_with_the_remedy(tmp_path, monkeypatch):
    def missing(name):
        raise PackageNotFoundError(name)

    monkeypatch.setattr(limits, "version", missing)
    said = refusal(tmp_path, "{name: libcachesim, algorithm: LHD}")
    assert "p.yaml:2: policies[0].name: " in said and "pip install '.[libcachesim]'" in said


def test_a_live_run_is_refused(tmp_path):
    campaign = Campaign(*files(tmp_path, "{name: libcachesim, algorithm: LHD}"), tmp_path / "out", "live")
    with pytest.raises(InputError, match=r"p\.yaml:2: policies\[0\]: libcachesim runs only in simulation"):
        campaign.plan()


def test_entries_are_labelled_by_their_algorithms(tmp_path):
    written = ["3l-cache", "s3-fifo, route: hash", "LRU_K, k: 3", "clock2q+, label: mine"]
    entries = ", ".join(f"{{name: libcachesim, algorithm: {keys}}}" for keys in written)
    assert [run.label for run in Campaign(*files(tmp_path, entries), tmp_path, "simulated").plan().runs] == [
        "libcachesim ThreeLCache",
        "libcachesim S3FIFO (hash)",
        "libcachesim LRUK (k=3)",
        "mine",
    ]


def test_a_sweep_over_algorithms_runs_quietly_on_workers_and_records_the_version(tmp_path):
    both = files(tmp_path, "libcachesim", "route: hash\nsweep: {policy.algorithm: [GL-Cache, LRB]}")
    done = orchestrator("simulate", *both, "--out", tmp_path / "out", "--jobs", 2, "--no-report")
    assert "libcachesim [algorithm=GL-Cache]" in done.stdout and "[INFO]" not in done.stdout + done.stderr
    summary, experiment = (
        json.loads((tmp_path / "out" / f"{name}.json").read_text()) for name in ("summary", "experiment")
    )
    assert [(run["params"]["policy.algorithm"], run["status"]) for run in summary["runs"]] == [
        ("GLCache", "complete"),
        ("LRB", "complete"),
    ]
    assert experiment["versions"]["libcachesim"] == "0.3.5"
