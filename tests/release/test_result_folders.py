import pyarrow.parquet as pq

from harness.command import orchestrator
from orchestrator import Results, simulate
from orchestrator.results.analysis.caveats import describe_caveats
from tests.release.comparing import SERIES, assert_holds, tables_of
from tests.release.fixtures import read_json


def test_a_finished_live_folder_opens_whole(release, tmp_path):
    folder, stored = release.copy("live", tmp_path), release.folder / "live"
    results = Results(folder)
    assert results.passed
    assert_holds(results.runs, read_json(stored / "summary.json")["runs"], "runs")
    assert_holds(tables_of(folder), release.expected("live"), "tables")
    files = sorted(stored.glob("runs/*/*.parquet"))
    assert {path.stem for path in files} >= set(SERIES) - {"prefetches"}
    for path in files:
        series = results.series(int(path.parent.name), path.stem)
        assert_holds(series.to_pydict(), pq.ParquetFile(path).read().to_pydict(), path.stem)


def test_its_report_shows_its_fault_and_its_sensors(release, tmp_path):
    folder = release.copy("live", tmp_path)
    orchestrator("report", folder)
    page = (folder / "report.html").read_text()
    for words in (
        "to get a confidence interval",
        'id="figure-sensors"',
        "kill edge-2",
        "energy was not measured",
    ):
        assert words in page


def test_a_half_done_simulation_resumes_to_the_same_numbers(release, tmp_path):
    folder = release.copy("simulated", tmp_path)
    done = {path: path.read_bytes() for path in folder.glob("runs/[0-9]*/*")}
    expected = release.expected("simulated")
    assert 0 < len(Results(folder).runs) < expected["planned"]
    assert simulate(folder / "inventory.yaml", folder / "playbook.yaml", folder, report=False).passed
    runs = read_json(folder / "summary.json")["runs"]
    for run, released in zip(runs, expected["runs"], strict=True):
        is_corrected = "latency_caveats" in run  # that release left TCP out of its latencies
        assert_holds(
            run, {key: each for key, each in released.items() if not (is_corrected and "latency" in key)}
        )
    assert "An earlier release simulated" in describe_caveats(runs)[-1]
    assert [path for path, content in done.items() if path.read_bytes() != content] == []
