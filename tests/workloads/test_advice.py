"""Nothing is misread in silence, and advice that is followed gives the right result."""

import json
import re

import pytest
from ruamel.yaml import YAML

from harness.command import orchestrator
from orchestrator.api import simulate
from orchestrator.errors import InputError
from tests.support.layout_samples import COMMON, LAYOUT_SAMPLES, Sample
from tests.support.traces import numbered_requests, read, requests_of, save


def follow(path, blanks):
    """Does the first thing that each error or warning says, until none is left. `blanks` fills its gaps."""
    options = {"columns": {}}
    for _ in range(8):
        try:
            trace = read(path, **options)
            messages = [warning for warning in trace.notes.warnings if "`" in warning]
        except InputError as error:
            messages = [str(error)]
        if not messages:
            return trace
        advice = re.search(r"`((?:columns|format): [^`]*)`", messages[0])[1]
        advice = re.sub(r"(\w+): (?:NAME|NUMBER)", lambda gap: f"{gap[1]}: {blanks[gap[1]]}", advice)
        keys = YAML(typ="safe").load(advice)
        options = {**options, **keys, "columns": options["columns"] | keys.get("columns", {})}
    raise AssertionError(f"it still says: {messages}")


NOISE = "starting a worker\n" * 40
UNKNOWN_FILES = {
    "unknown names": (Sample("", "{s},b{n},{size},7", "when,what,amount,who"), {"object": 2}),
    "unknown names, by name": (Sample("", "{t:%F %T};{n};{size}", "Zeit;Ding;Menge"), {"object": "Ding"}),
    "odd names": (Sample("", "{since},{n},{size}", "start: tick,key,size #2"), {}),
    "no header": (Sample("", "2,{n},1,{size},{since},{op},{status}"), {"object": 2, "size": 4}),
    "no header, ticks": (Sample("", "x\t{ticks}\tk{n}\t{size}"), {"object": 3, "size": 4}),
    "numbers out of order": (Sample("", "{n} {size} {s}000"), {"object": 1, "size": 2}),
    "a log of its own": (
        Sample("", '{t:%FT%TZ} node1 "{op} {path} HTTP/1.1" took=3 {status} {size}'),
        {"object": 3, "size": 6},
    ),
    "SCSI commands": (Sample("", "{since},{op},{size},{n}", "time,op,size,lbn", ("28", "2a")), {}),
    "a duration named time": (Sample("", "0.0{n},{s},{n},{size}", "time,began_at,key,size"), {}),
    "JSON": (Sample("", '{{"at": {s}, "a": {{"thing": {n}, "sz": {size}}}}}'), {"object": "a.thing"}),
    "a log among other lines": (Sample("", COMMON, NOISE), {}),
}


@pytest.mark.parametrize(("sample", "blanks"), UNKNOWN_FILES.values(), ids=UNKNOWN_FILES)
def test_following_the_advice_gives_the_right_result(tmp_path, sample, blanks):
    assert numbered_requests(follow(save(tmp_path, sample.text()), blanks)) == sample.expected()


def test_naming_only_the_object_leads_to_the_other_columns(tmp_path):
    path = save(tmp_path, Sample("", "x,{since},k{n},{size},{op},{status}").text())
    advice = [
        re.search("`columns: (.*?)`", each)[1] for each in read(path, columns={"object": 3}).notes.warnings
    ]
    assert advice == ["{time: 2}", "{size: 4}", "{method: 5}", "{status: 6}"]


@pytest.mark.parametrize("cell", ["HIT,5,GET", "200,5,7", "200,0,GET"])
def test_the_advice_for_a_file_of_skipped_rows_keeps_them(tmp_path, cell):
    path = save(tmp_path, f"object,status,size,method\na,{cell}\na,{cell}\n")
    assert len(follow(path, {}).times) == 2


def test_a_columns_number_is_a_number(tmp_path):
    for text in ("2,a,1\n2,b,1\n", "2,x,count\n2,a,1\n2,b,1\n".replace("2,x", "n,x")):
        assert [name for _, name, _ in requests_of(read(save(tmp_path, text), columns={"object": 2}))] == [
            "a",
            "b",
        ]
    with pytest.raises(InputError, match="column 4, but the columns are numbered from 1 to 3"):
        read(save(tmp_path, "2,a,1\n"), columns={"object": 4})


@pytest.mark.parametrize("name", ["upload_time", "listed_time", "response_time"])
def test_a_time_that_is_not_the_requests_is_not_taken(tmp_path, name):
    value = "0.{n}" if name == "response_time" else "16000000{n}0"
    assert not read(save(tmp_path, Sample("", "{n}," + value, f"key,{name}").text())).is_timed


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("{since},{row},5", "no object is requested twice"),
        ("{since},7,5", "all requests are for one object"),
        ("{since}000000000,{n},5", "years. If the times are in another unit, set `time_unit`"),
        ("{n}9{n}0-01-01,{n},5", "years. Look for a row with a wrong date"),
        ("4,{n},5", "all requests have the same time"),
        ("{size},{n},5", "rows are earlier than the one before"),
        ("{since},{n},{row}00", "objects vary in size"),
        ("{since},{n},0.{n}", "sizes with a fraction"),
    ],
)
def test_what_is_not_plausible_is_warned_of(tmp_path, line, warning):
    trace = read(save(tmp_path, Sample("", line.replace("{n}9{n}0", "20{n}0"), "time,object,size").text()))
    assert [warning in each for each in trace.notes.warnings] == [True]


def test_columns_that_a_known_log_ignores_are_named(tmp_path):
    sample = LAYOUT_SAMPLES["haproxy"]
    trace = read(save(tmp_path, sample.text()), columns={"object": 12})
    assert numbered_requests(trace) == sample.expected()
    assert "`columns: {object: 12}` is ignored" in trace.notes.warnings[0]


def test_unknown_and_fractional_sizes(tmp_path):
    trace = read(save(tmp_path, "object,size\na,949.635\nb,-1\nc,4099.2\na,NA\nd,\n"))
    assert [(name, size) for _, name, size in requests_of(trace)] == [
        ("a", 950),
        ("c", 4100),
        ("a", 950),
        ("d", 0),
    ]
    assert trace.notes.skipped == {"size is unknown": 1}


MOMENTS = ["1707818400.5", "2024-02-13T10:00:01.5Z", "1707818402500", "13/Feb/2024:11:00:03.5 +0100"]
MOMENTS += ["1707818404500000000", "133522920055000000"]


@pytest.mark.parametrize("first", range(len(MOMENTS)))
def test_times_may_change_their_form_within_a_file(tmp_path, first):
    rows = "".join(f"{moment},a\n" for moment in MOMENTS[first:] + MOMENTS[:first])
    path = save(tmp_path, f"time,object\n{rows}")
    trace = read(path)
    assert trace.times.tolist() == pytest.approx(range(6), abs=2e-6)
    assert "the times change their format at" in trace.notes.warnings[0]


def test_times_from_the_traces_own_start_keep_one_unit(tmp_path):
    assert read(save(tmp_path, "time,object\n0,a\n1707818402500,a\n")).times[-1] == 1707818402500


def test_one_line_says_how_a_trace_was_read(tmp_path):
    (tmp_path / "kv.csv").write_text(LAYOUT_SAMPLES["meta-kv"].text())
    (tmp_path / "inventory.yaml").write_text("nodes: {a: {kind: local}}")
    (tmp_path / "playbook.yaml").write_text("workload: {trace: kv.csv}\npolicies: [lru, fifo]\nseeds: [1, 2]")
    files = tmp_path / "inventory.yaml", tmp_path / "playbook.yaml"
    reading = json.loads(orchestrator("trace", tmp_path / "kv.csv", "--json").stdout)["reading"]
    assert reading.startswith("read as csv (Meta's key-value trace); 12 requests for 5 objects over 91 s; ")
    assert "time=op_time, object=key" in reading and "(operation is not a read: 2)" in reading
    said = orchestrator("simulate", *files, "--out", tmp_path / "out", "--jobs", 2).stderr
    assert said.splitlines().count(f"{tmp_path / 'kv.csv'}: {reading}") == 1


def test_a_folder_whose_trace_was_read_by_earlier_rules_is_warned_of(tmp_path, caplog):
    (tmp_path / "inventory.yaml").write_text("nodes: {a: {kind: local}}")
    trace = save(tmp_path, LAYOUT_SAMPLES["vhosts"].text())
    (tmp_path / "playbook.yaml").write_text(f"workload: {{trace: {trace.name}}}\npolicies: [lru]")
    files = tmp_path / "inventory.yaml", tmp_path / "playbook.yaml", tmp_path / "out"
    for _ in range(2):
        simulate(*files, report=False)
    assert "an earlier release" not in caplog.text
    marker = tmp_path / "out/experiment.json"
    marker.write_text(json.dumps(json.loads(marker.read_text()) | {"versions": {}}))
    assert simulate(*files, report=False).passed and "an earlier release" in caplog.text
