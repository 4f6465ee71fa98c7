"""Traces with ranges, lifetimes and cacheability: saved by a field campaign, logged, or written by hand."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from agent_node.cluster import FAILED, LOCAL
from agent_node.served import CONTINUES, HEAD, NO_STORE, PRIVATE, RELOAD, REVALIDATED, STALE, UNASKED
from harness.command import orchestrator
from harness.content import KIB, MIB
from harness.simulation import build, make_run, simulate
from orchestrator.errors import InputError
from orchestrator.results.field_trace import write_field_trace
from orchestrator.workloads.notices import tell_once
from tests.results.field_logs import field_log, row
from tests.support.traces import save, warnings_in

AT_A_URL = {"url": "http://127.0.0.1:1"}
TOTAL = 2 * MIB + 500
FILM = {"total": TOTAL, "status": 206, "version": 2**63 - 1, "lifetime": 0.1}
TRAFFIC = [
    row(0, "film", MIB, offset=MIB - 10, sent=10, **FILM),
    row(1, "film#1", MIB, LOCAL, offset=MIB + 5, sent=MIB - 5, marks=REVALIDATED | RELOAD, **FILM),
    row(2, "film#1", MIB, offset=MIB, sent=20, marks=CONTINUES, **FILM),
    row(3, "film#2", 500, offset=2 * MIB, sent=500, marks=CONTINUES, **FILM),
    row(4, "page?a=1##accept-encoding=gzip", 70, node=1, status=304, sent=0, version=5),
    row(5, "unsliced", 3 * MIB, status=206, offset=2 * MIB, sent=9),
    row(6, "mine", 40, uncacheable=PRIVATE),
    row(7, "empty", 0),
    row(8, "film", MIB, sent=0, marks=HEAD, **FILM | {"status": 200}),
    row(9, "gone", 153, status=404, lifetime=60),
    row(10, "down", 190, FAILED, status=503, sent=190, origin_bytes=190),
]


def built(trace, origin=AT_A_URL, **keys):
    tell_once.cache_clear()
    return build({"trace": trace, **keys}, inventory={"origin": origin})


def rows_of(workload):
    """The key, offset and bytes sent of each."""
    details = workload.details
    return list(zip(workload.keys(workload.objects), details.offset, details.sent, strict=True))


def saved(folder, traffic=TRAFFIC):
    path = save(folder, "", "trace.csv")
    write_field_trace(field_log(traffic).traffic, ["n0", "n1"], path)
    return path


def test_a_saved_trace_reads_back_as_it_was_recorded(tmp_path, caplog):
    trace = saved(tmp_path, [*TRAFFIC, row(11, "other", 5, UNASKED)])
    workload = built(trace)
    assert workload.keys(workload.objects) == [each["key"] for each in TRAFFIC]
    for name, column in asdict(workload.details).items():
        assert column.tolist() == np.array([each.get(name, 0) for each in TRAFFIC], column.dtype).tolist(), (
            name
        )
    assert (workload.request_count, workload.first_rows[:4].tolist()) == (9, [0, 1, 0, 1])
    assert len(warnings_in(caplog)) == 1 and "1 of its requests failed" in caplog.text
    assert trace.read_text().splitlines()[2].endswith(',0.1,"v7fffffffffffffff","revalidated reload",')


def test_a_saved_trace_is_known_after_a_spreadsheet_has_changed_its_header(tmp_path):
    header, rows = (trace := saved(tmp_path)).read_text().split("\n", 1)
    edited = save(tmp_path, f"{header.title().replace('Lifetime', 'Unused')}\n{rows}")
    assert rows_of(built(edited)) == rows_of(built(trace))


def test_a_response_that_was_cut_off_fails_with_the_bytes_that_it_cost(tmp_path):
    traffic = [
        row(0, "a", 900, FAILED, status=200, sent=30, origin_bytes=50),
        row(1, "b", 0, FAILED, sent=20),
    ]
    details = built(saved(tmp_path, traffic)).details
    assert (details.failed.tolist(), details.fetched.tolist()) == ([True, True], [50, 0])


def test_bytes_that_came_in_vain_go_with_the_miss_that_caused_them(tmp_path):
    traffic = [
        row(0, "a"),
        row(1, "b"),
        row(2, "c"),
        row(3, "a", outcome=LOCAL),
        row(4, "b", 100, LOCAL, marks=STALE),
    ]
    traffic += [row(at, key, 7, UNASKED, origin_bytes=7) for at, key in [(5, "b"), (18, "a#1"), (99, "c")]]
    workload = built(saved(tmp_path, traffic))
    assert workload.details.wasted.tolist() == [7, 0, 0, 0, 0]
    assert simulate(make_run(), workload).link_bytes(slice(None))[1].tolist() == [107, 100, 100, 0, 0]


def test_a_saved_trace_is_cut_anew_for_another_slice_size(tmp_path, caplog):
    trace = saved(tmp_path, TRAFFIC[:4])
    assert rows_of(built(trace, AT_A_URL | {"slice": "2MiB"})) == [
        ("film", MIB - 10, 30),
        ("film", MIB + 5, MIB - 5),
        ("film#1", 2 * MIB, 500),
    ]
    assert "recorded in slices of 1,048,576 bytes" in caplog.text
    smaller = built(trace, AT_A_URL | {"slice": "512KiB"})
    assert smaller.keys(smaller.objects) == ["film#1", "film#2", "film#3", "film#2", "film#4"]
    assert (smaller.request_count, smaller.details.sent.sum()) == (2, MIB + 525)


def test_cuts_count_requests_and_keep_responses_whole(tmp_path):
    trace = saved(tmp_path)
    assert rows_of(built(trace, limit=1)) == [("film", MIB - 10, 10), ("film#1", MIB, 20)]
    assert rows_of(built(trace, start=1, end=2)) == [("film#1", MIB + 5, MIB - 5), ("film#2", 2 * MIB, 500)]
    films = {
        sum(key[:4] == "film" for key, *_ in rows_of(built(trace, sample=share))) for share in (0.4, 0.9)
    }
    assert films == {0, 5}


def test_files_are_scaled_before_they_are_sliced(tmp_path):
    workload = built(saved(tmp_path, TRAFFIC[:4]), {}, scale=0.5)
    assert rows_of(workload) == [
        ("0", 512 * KIB - 5, 15),
        ("0", 512 * KIB + 2, 512 * KIB - 2),
        ("0#1", MIB, 250),
    ]


def test_a_folder_gives_the_last_version_its_size_and_a_404_needs_no_file(tmp_path):
    (folder := tmp_path / "www").mkdir()
    (folder / "a").write_bytes(bytes(30))
    traffic = [
        row(0, "a", 10, version=1),
        row(1, "a", 20, version=2),
        row(2, "b"),
        row(3, "b", 9, status=404),
    ]
    workload = built(saved(tmp_path, traffic), {"folder": folder})
    assert rows_of(workload) == [("a", 0, 10), ("a", 0, 30), ("b", 0, 9)]


def log_line(status, size, more="", client=1):
    head = f'10.0.0.{client} - - [13/Feb/2024:10:00:00 +0000] "GET /film HTTP/1.1"'
    return f'{head} {status} {size} "-" "Lavf/60" {more}\n'


CLOUDFRONT = "#Fields: date time sc-bytes cs-method cs-uri-stem sc-status sc-range-start sc-range-end\n"
RANGES = {  # each takes 100 bytes across the first slice's end, and then all of the file
    "range": log_line(206, 100, f'"bytes={MIB - 40}-"') + log_line(200, TOTAL, '"-"'),
    "content-range": log_line(206, 100, f'"bytes=0-" "bytes {MIB - 40}-{TOTAL - 1}/{TOTAL}"')
    + log_line(206, TOTAL, f"range=bytes=0-{2**63}"),
    "suffix": log_line(206, 100, f"bytes=-{MIB + 540}") + log_line(200, TOTAL, '"bytes=5-9"'),
    "cloudfront": f"{CLOUDFRONT}2024-02-13\t10:00:00\t512\tGET\t/film\t206\t{MIB - 40}\t{MIB + 59}\n"
    f"2024-02-13\t10:00:01\t{TOTAL}\tGET\t/film\t200\t-\t-\n",
    "json": json.dumps(
        {"uri": "/film", "size": 100, "request": {"headers": {"Range": [f"bytes={MIB - 40}-"]}}}
    )
    + f'\n{{"uri": "/film", "size": {TOTAL}}}',
    "total": f"object,offset,size,total\n/film,{MIB - 40},100,{TOTAL}\n/film,,{TOTAL},\n",
    "length": f"url,File size,Offset,Length\n/film,{TOTAL},{MIB - 40},100\n/film,{TOTAL},,\n",
    "no sizes": f"object,Content-Range\n/film,bytes {MIB - 40}-{MIB + 59}/{TOTAL}\n/film,\n",
}


@pytest.mark.parametrize("form", RANGES)
def test_ranges_are_read_as_logs_and_people_write_them(tmp_path, caplog, form):
    workload = built(save(tmp_path, RANGES[form]), details=True)
    whole = [("film", 0, MIB), ("film#1", MIB, MIB), ("film#2", 2 * MIB, 500)]
    assert rows_of(workload) == [("film", MIB - 40, 40), ("film#1", MIB, 60), *whole]
    assert (workload.sizes.tolist(), workload.request_count, warnings_in(caplog)) == ([MIB, MIB, 500], 2, [])


def test_what_is_inferred_of_rows_with_no_offsets_is_said(tmp_path, caplog):
    lines = [log_line(206, 60), log_line(206, 30, client=2), log_line(206, 40), log_line(404, 9)]
    workload = built(save(tmp_path, "".join(lines)), details=True)
    assert (rows_of(workload), workload.sizes) == (
        [("film", 0, 60), ("film", 0, 30), ("film", 60, 40)],
        [100],
    )
    assert "3 rows with status 206 give no offset" in caplog.text and "size of 1 files" in caplog.text
    again = built(save(tmp_path, "".join([*lines, log_line(206, 10), log_line(200, 105)])), details=True)
    assert rows_of(again)[3] == ("film", 0, 10)


def test_lifetimes_and_cacheability_may_be_written_in_words(tmp_path):
    text = "object;size;TTL;cacheable;etag\na;5;1,5;Yes;x\nb;6;2m;no;\na;7;;TRUE;y\na;3;never;;y\n"
    details = built(save(tmp_path, text), details=True).details
    assert details.lifetime.tolist() == [1.5, 120, np.inf, np.inf]
    assert (details.uncacheable.tolist(), details.size.tolist()) == ([0, NO_STORE, 0, 0], [5, 6, 7, 7])
    assert 0 == details.version[1] != details.version[0] != details.version[2] == details.version[3]


def test_without_the_key_a_trace_reads_as_it_always_did_and_says_what_it_left_out(tmp_path, caplog):
    trace = save(tmp_path, "object,size,status,offset,ttl\na,5,200,7,1\na,9,206,0,1\n")
    assert (built(trace, details=False).details, warnings_in(caplog)) == (None, [])
    workload = built(trace)
    assert (len(workload), workload.sizes.tolist(), workload.details) == (1, [5], None)
    assert "left out 1 rows with status 206 and the columns 'ttl', 'offset'" in caplog.text
    assert built(trace, columns={"lifetime": "ttl"}).details.lifetime.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("offset,total", "10,10", "begins beyond the end of its file"),
        ("range", "9-3", "ends before it begins"),
        ("range", "middle", "cannot read the range 'middle'"),
        ("offset", "-4", "cannot read the offset '-4'"),
        ("lifetime", "soon", "cannot read the lifetime 'soon'"),
        ("lifetime", "-1", "cannot read the lifetime '-1'"),
        ("cacheable", "maybe", "Write yes or no"),
        ("uncacheable", "shy", "or a reason: method"),
        ("marks", "head tail", "Write any of these"),
        ("cacheable,status", "yes,HIT", "Write an HTTP status"),
    ],
)
def test_a_bad_cell_is_refused_with_its_line(tmp_path, columns, cells, message):
    trace = save(tmp_path, f"object,{columns}\na{',' * (columns.count(',') + 1)}\nb,{cells}\n")
    with pytest.raises(InputError, match=f"trace:3: .*{message}"):
        built(trace, details=True)


def test_the_command_describes_details_and_converts_them(tmp_path):
    trace, native = saved(tmp_path), tmp_path / "native.csv"
    facts = json.loads(orchestrator("trace", trace, "--json", "--convert", native).stdout)
    assert (facts["requests"], facts["bytes"]) == (9, sum(each["sent"] for each in TRAFFIC))
    expected = {"ranges": 3, "head": 1, "failed": 1, "uncacheable": {"private": 1}, "sliced_files": 1}
    assert expected.items() <= facts["details"].items()
    before, after = (asdict(built(each, {}).details) for each in (trace, native))
    assert ((before.pop("version") > 0) == (after.pop("version") > 0)).all()
    assert all((before[name] == after[name]).all() for name in before)
    assert "film" not in native.read_text() and "fff" not in native.read_text()
