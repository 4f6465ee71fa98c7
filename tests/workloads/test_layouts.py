import re
import struct
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.simulation import build
from orchestrator.errors import InputError
from orchestrator.trace_layouts import LAYOUTS
from orchestrator.trace_layouts.kinds import Records
from orchestrator.trace_layouts.logs import COMMON_LOG
from orchestrator.workloads.traces import lines
from orchestrator.workloads.traces.dates import read_dates
from orchestrator.workloads.traces.readers.plain_lines import split_plain_lines
from orchestrator.workloads.traces.selection import split_request_lines
from tests.support.layout_samples import COMMON, GAP, LAYOUT_SAMPLES, OBJECTS, SIZES, WRITES, Sample
from tests.support.traces import numbered_requests, read, requests_of, save

SERVERS_LOGS = Path(__file__).parent / "logs"
each_sample = pytest.mark.parametrize("sample", LAYOUT_SAMPLES.values(), ids=LAYOUT_SAMPLES)


def read_as(sample, path, **options):
    return read(path, columns=sample.columns or {}, **options)


@each_sample
def test_a_layout_is_known_and_read_right(tmp_path, sample):
    trace = read_as(sample, save(tmp_path, sample.text()))
    assert numbered_requests(trace) == sample.expected()
    assert [sample.title in layout.title for layout in trace.notes.layouts] == [True] * bool(sample.title)
    if sample.title:
        assert [warning for warning in trace.notes.warnings if "most rows" not in warning] == []
    if "{ip}" in sample.line:
        assert sorted(trace.clients.names.to_pylist()) == [f"203.0.113.{n}" for n in (1, 2, 3)]
    (format,) = trace.notes.formats
    assert (
        numbered_requests(read_as(sample, save(tmp_path, sample.text()), format=format)) == sample.expected()
    )


def test_every_layout_has_a_source_and_a_sample():
    titles = {sample.title for sample in LAYOUT_SAMPLES.values()} - {""}
    for layout in LAYOUTS:
        assert layout.source
        assert isinstance(layout, Records) or any(title in layout.title for title in titles), layout.title


@each_sample
def test_a_layout_survives_each_way_of_saving(tmp_path, sample):
    text = sample.text()
    savings = [text.replace("\n", "\r\n").encode("utf-16"), text.replace("\n", "\r").encode("utf-8-sig")]
    if " - " in text and text[0] != "{":
        savings.append(text.replace(" ", "\xa0"))
    for saved in [*savings, "\n" + text.replace("\n", " \n\n").rstrip(), f"```text\n{text}```\n"]:
        assert numbered_requests(read_as(sample, save(tmp_path, saved))) == sample.expected(), saved


TABLES = ("wikimedia-upload", "meta-kv", "twitter", "tencent-photo", "tencent-block", "msr", "arc", "lrb")


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " | "])
def test_another_delimiter_gives_the_same_or_is_named(tmp_path, name, delimiter):
    sample = LAYOUT_SAMPLES[name]
    path = save(tmp_path, re.sub("[ ,\t]", delimiter, sample.text()))
    try:
        trace = read(path)
    except InputError as error:
        assert f"the delimiter {delimiter.strip(' ')!r}" in str(error)
        trace = read(path, format=re.search("`format: (.*?)`", str(error))[1])
    assert numbered_requests(trace) == sample.expected()


def test_a_header_of_the_owners_names_may_be_added(tmp_path):
    sample = LAYOUT_SAMPLES["msr"]._replace(
        header="Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime"
    )
    assert numbered_requests(read(save(tmp_path, sample.text()))) == sample.expected()


@pytest.mark.parametrize("line", ["{n} {size} {since}", "{n} {since} {size}", "{row} {n} {s}", "{n} {row} 0"])
def test_numbers_are_not_taken_for_a_layout_that_they_contradict(tmp_path, line):
    with pytest.raises(InputError, match="no known layout"):
        read(save(tmp_path, Sample("", line).text()))


def test_a_line_above_a_table_with_no_header_is_not_dropped_in_silence(tmp_path):
    trace = read(save(tmp_path, "# a comment\nnan,a,1,5,1,get,0\n" + LAYOUT_SAMPLES["twitter"].text()))
    assert trace.notes.skipped["unreadable line"] == 1


def test_a_row_of_a_key_value_trace_counts_as_often_as_it_says(tmp_path):
    trace = read(save(tmp_path, "key,op,size,op_count\na,GET,5,3\nb,GET,6,0\nc,GET,0,2\nd,GET,7,1\n"))
    assert [name for _, name, _ in requests_of(trace)] == ["a", "a", "a", "d"]


def test_a_query_to_s3_is_not_a_download_of_its_key(tmp_path):
    line = LAYOUT_SAMPLES["s3"].text().splitlines(keepends=True)[0]
    trace = read(save(tmp_path, line + line.replace("OBJECT", "ACL").replace("Signature=0", "acl")))
    assert trace.objects.names.to_pylist() == ["k/1", "/k/1?acl"]


def test_a_twitter_key_may_hold_commas(tmp_path):
    trace = read(save(tmp_path, "0,a,1,5,1,get,0\n1,b,c,,d,6,7,2,get,0\n2,a,1,5,1,get,0\n"))
    assert requests_of(trace) == [(0, "a", 5), (1, "b,c,,d", 7), (2, "a", 5)]


def test_metas_ranges_are_read_as_details(tmp_path):
    header = LAYOUT_SAMPLES["meta-cdn"].header
    rows = "".join(f"0,a,1,9000,999,300,{ends},60,1,1\n" for ends in ("100,199", "-1,-1", "8500,-1"))
    details = read(save(tmp_path, f"{header}\n{rows}"), details=True).details
    assert (details.offset.tolist(), details.sent.tolist()) == ([100, 0, 8500], [100, 9000, 500])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("cloudflare", '"RayID"', '"ClientRequestSource": "edgeWorkerFetch", "RayID"'),
        ("fastly-json", "true", "false"),
        ("osdf", '"op_time"', '"count": 8, "op_time"'),
        ("caddy", "http.log.access", "http.handlers.reverse_proxy"),
    ],
)
def test_records_that_are_no_clients_requests_are_skipped(tmp_path, name, old, new):
    sample = LAYOUT_SAMPLES[name]
    text = sample.text().splitlines()[0].replace(old, new) + "\n" + sample.text()
    assert numbered_requests(read(save(tmp_path, text))) == sample.expected()


@pytest.mark.parametrize("name", ["haproxy", "varnishncsa", "caddy-json", "caddy-console"])
def test_what_the_servers_themselves_wrote(name):
    """Each served a file of 5,000 bytes, its bytes 100 to 199, a HEAD and a 404."""
    trace = read(SERVERS_LOGS / f"{name}.log", details=True)
    assert trace.details.status.tolist() == [200, 206]
    assert trace.sizes[0] == 5000 + 171 * (name == "haproxy")  # which counts the headers
    assert (trace.details.sent[1], trace.clients.names.to_pylist()) == (100, ["127.0.0.1"])


def vscsi_file(version):
    records = b""
    for row, number in enumerate(OBJECTS):
        command, transfer = (42 if row in WRITES else 40, version << 8), (row, SIZES[number], 1)
        place = (number * 64, (900 + GAP * row) * 10**6)
        if version == 1:
            records += struct.pack("<IIIHHQQ", *transfer, *command, *place)
        else:
            records += struct.pack("<HHIIIQQQ", *command, *transfer, *place, 55)
    return records


ALL_ROWS, READS = Sample("", "").expected(), Sample("", "{op}").expected()


@pytest.mark.parametrize("version", [1, 2])
def test_vscsi_gives_what_libcachesim_reads(tmp_path, version):
    import libcachesim

    path = save(tmp_path, vscsi_file(version))
    theirs = libcachesim.TraceReader(str(path), libcachesim.TraceType.VSCSI_TRACE)
    expected = [(request.clock_time - 900, str(request.obj_id), request.obj_size) for request in theirs]
    assert requests_of(read(path)) == expected and numbered_requests(read(path)) == ALL_ROWS
    assert "set `columns: {method: op}`" in read(path).notes.warnings[0]
    assert numbered_requests(read(path, columns={"method": "op"})) == READS


@pytest.mark.parametrize("version", range(1, 9))
def test_each_version_of_lcs_as_libcachesim_writes_it(tmp_path, version):
    import libcachesim

    source = libcachesim.TraceReader(str(save(tmp_path, vscsi_file(1))), libcachesim.TraceType.VSCSI_TRACE)
    libcachesim.Util.convert_to_lcs(source._reader, str(tmp_path / "trace.lcs"), lcs_ver=version)
    assert numbered_requests(read(tmp_path / "trace.lcs")) == ALL_ROWS
    if version > 1:
        assert numbered_requests(read(tmp_path / "trace.lcs", columns={"method": "op"})) == READS


def test_a_binary_file_is_checked_to_its_end(tmp_path):
    records = vscsi_file(1) * 200
    with pytest.raises(InputError, match=":2801: unlike those before it, this is not a valid vscsi record"):
        read(save(tmp_path, records + bytes(32)))


def hosted(*hosts):
    return "".join(f"{host} {line}\n" for host, line in zip(hosts, log_lines("/a"), strict=False))


def log_lines(path):
    return Sample("", COMMON.replace("{path}", path).replace("{op}", "GET")).text().splitlines()


@pytest.mark.parametrize(
    ("hosts", "names"),
    [
        (["a.test:80", "A.test:443", "a.test", ""], ["/a"]),
        (["a.test:80", "b.test:8080", "", "a.test"], ["http://a.test/a", "http://b.test:8080/a", "/a"]),
        (["HIT", "MISS", "10.0.0.1", "10.0.0.2"], ["/a"]),
    ],
)
def test_a_host_is_part_of_a_name_only_if_there_are_several(tmp_path, monkeypatch, hosts, names):
    monkeypatch.setattr(lines, "BLOCK", 10)
    path = save(tmp_path, hosted(*hosts))
    assert read(path).objects.names.to_pylist() == names
    assert read(path, columns={"host": "none"}).objects.names.to_pylist() == ["/a"]


def test_one_origin_serves_every_host_and_says_so(tmp_path, caplog):
    path = save(tmp_path, hosted("a.test", "b.test"))
    assert build({"trace": path}, inventory={"origin": {"url": "http://127.0.0.1:9/"}}).names == ["a"]
    assert "any of the trace's 2 hosts counts as one object" in caplog.text


def test_haproxy_spells_one_object_in_two_ways(tmp_path):
    text = LAYOUT_SAMPLES["haproxy"].text()
    assert len(read(save(tmp_path, text + text.replace(" /files", " https://a.test/files"))).sizes) == 4


def test_a_bare_host_is_the_site_only_beside_a_client(tmp_path):
    rows = "a.test,/x,1\nb.test,/x,2\n"
    assert len(read(save(tmp_path, f"host,url,client\n{rows}")).sizes) == 2
    alone = read(save(tmp_path, f"host,url,n\n{rows}"))
    assert (
        len(alone.sizes) == 1 and "`columns: {client: host}` if it is the client" in alone.notes.warnings[0]
    )


def test_a_port_is_no_part_of_a_client(tmp_path):
    clients = ["10.0.0.1:80", "[::1]:443", "::1", '"10.0.0.1, 10.0.0.2"', "user:7"]
    trace = read(save(tmp_path, "object,client\n" + "".join(f"a,{client}\n" for client in clients)))
    assert trace.clients.names.to_pylist() == ["10.0.0.1", "::1", "user:7"]


WORDS = [
    "a.test:80",
    "10.0.0.1",
    "-",
    '"-"',
    "a,",
    "é",
    "[13/Feb/2024:10:00:00",
    "+0000]",
    '"GET',
    "/a",
    "[x]",
]
WORDS += ['HTTP/1.1"', "200", "5", "", '/a"b', "\\", "\t"]
PLAIN_WORDS = log_lines("/é")[0].split()


@given(st.lists(st.lists(st.tuples(st.integers(0, 10), st.booleans(), st.sampled_from(WORDS)), max_size=2)))
def test_the_fast_way_through_a_log_agrees_with_the_pattern(edits):
    texts = ["unused"]
    for changes in edits:
        words = list(PLAIN_WORDS)
        for at, replaces, word in changes:
            words[at : at + replaces] = [word]
        texts.append(" ".join(words))
    texts = pa.array(texts)[1:]
    for rows, fields in split_plain_lines(texts):
        found = pc.extract_regex(texts.take(rows), COMMON_LOG.pattern.replace(" ", r"\s+"))
        expected = {group.name: found.field(group.name) for group in found.type}
        expected |= split_request_lines(expected.pop("request"))
        assert fields == expected


@given(st.datetimes(datetime(1990, 1, 1), datetime(2099, 1, 1)), st.integers(-14 * 60, 14 * 60))
def test_a_logs_dates_are_read_as_python_reads_them(moment, offset):
    moment = moment.replace(microsecond=0, tzinfo=timezone(timedelta(minutes=offset)))
    assert read_dates(pa.array([f"{moment:%d/%b/%Y:%T %z}"]))["dmy"] == np.array([moment.timestamp()])
