import gzip
import os
import re

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings

from harness.simulation import build
from orchestrator.errors import InputError
from tests.support.damage import damaged
from tests.support.layout_samples import LAYOUT_SAMPLES
from tests.support.trace_samples import NATIVE, SAMPLES
from tests.support.traces import save

LOG_LINE = SAMPLES["common-log"].splitlines(keepends=True)[0]
BAD = [
    ("", 1, "no requests"),
    ("time,object\n", 1, "no requests"),
    ("when,what\n1,a\n", 1, "no header names the object"),
    ("time,size,thing\n1,2,a\n", 1, "columns: {object: NAME}"),
    ("object,Object\na,b\n", 1, "two columns"),
    ("A title\n\ntime,object\n1,a\n\nsoon,b\n", 6, "the time 'soon'"),
    ("time,object\nnan,a\n", 2, "the time 'nan'"),
    ("time,object\n1,a\n1e999,a\n", 3, "the time '1e999'"),
    ("time,object\n2024-02-30 10:00,a\n", 2, "the time '2024-02-30 10:00'"),
    ("time,object\n13/01/2024,a\n01/13/2024,a\n", 3, "the time '01/13/2024'"),
    ("time,object\n01/01/2024,a\n01/02/2024,a\n", 3, "`date_order: mdy` or `date_order: dmy`"),
    ("time;object\n1;a\n1,500;a\n", 3, "`decimal: point` or `decimal: comma`"),
    ("time,object\n45351.416667,a\n45351.562558,a\n", 2, "`time_unit: d`"),
    ("object,size\na,1\na,-5\n", 3, "the size '-5'"),
    ("object,size\na,99999999999999999999999\n", 2, "from 0 to 256 TiB"),
    ("object,size\n,5\n", 2, "names no object"),
    (NATIVE + "5,a\n", 5, "expected 4 fields"),
    (NATIVE + "5,a,b,1,2\n", 5, "needs quotes"),
    (NATIVE + '5,"a,1,2\n6,b,1,2\n', 5, "never closes"),
    ('object,size\n"a\nb",1\nc,\x1b[2J\n', 4, "'\\x1b[2J'"),
    ("object,node\na,n1\na,n11\n", 3, "Did you mean 'n1'?"),
    (b"object,client\na,Zo\xeb\n", 2, "Set `encoding`"),
    ("object,status\na,HIT\n", 2, "status is not 200: 1"),
    ("object\n" + "a" * 2**21, 2, "over 1 MiB"),
    (LOG_LINE + LOG_LINE.replace("Feb", "Fbe"), 2, "the time '13/Fbe"),
    (LOG_LINE * 50 + "noise\n" * 60, 51, "not in the common-log format"),
    ("#Fields: date time c-ip\n", 1, "names the object"),
    ("#Fields: date time cs-uri\n2024-02-13 10:00 /a\n#Fields: cs-uri\n/b\n", 4, "has a time"),
    ('{"object": 1}\n{"object": 2\n', 2, "not a JSON record"),
    ('[{"object": 1},\n{"object": 2}', 2, "never closes"),
    ('[\n{"object": 1},\n{"object": 2, }]', 3, "not a JSON record"),
    ("0,a,5\n1,b,6\n", 1, "2='a'"),
    ("time,object\n0,a\n2024-02-13 10:00,a\n", 3, "the time '2024-02-13 10:00'"),
    ("time,object\n2024-02-13 10:00,a\n5,a\n", 3, "the time '5'"),
    ("key,op,size,op_count\na,GET,5,1e12\n", 2, "repeats: none"),
    ("*   << Request  >> 32770\n-   Begin req\n", 1, "varnishncsa"),
    (bytes.fromhex("f0debc9a7856341209") + bytes(9000), 1, "no known version of the lcs format"),
    (b"PAR1\x15" + bytes(40), 1, "as Parquet"),
    ('{"object": ' + "[" * 100_000, 1, "nested too deeply"),
    (SAMPLES["oracle-general"][:-3], 3, "21 of its 24 bytes"),
    (NATIVE.encode("utf-16")[:-1], 1, "not all utf-16-le text"),
    (gzip.compress(NATIVE.encode())[:-9], None, "cut off"),
    (pa.compress(NATIVE.encode(), "zstd", asbytes=True)[:-4], None, "cut off"),
    (b"PK\x03\x04" + bytes(40), None, "cut off"),
    (b"7z\xbc\xaf" + bytes(40), None, "Unpack it first"),
]


@pytest.mark.parametrize(("content", "line", "message"), BAD, ids=range(len(BAD)))
def test_the_error_names_the_line_and_the_cause(tmp_path, content, line, message):
    path = save(tmp_path, content)
    with pytest.raises(InputError) as raised:
        build({"trace": path})
    assert str(raised.value).startswith(f"{path}:{line}: " if line else f"{path}: ")
    assert message in str(raised.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\*: there is no such trace file"):
        build({"trace": tmp_path / "absent*"})


SEEDS = [
    *SAMPLES.values(),
    "1::31::2.5::964982703\n3::50::4::964982760\n",
    gzip.compress(NATIVE.encode(), mtime=0),
]
SEEDS += [sample.text()[:700] for sample in LAYOUT_SAMPLES.values()]
SEEDS += ['[{"object": 1, "size": 2},\n {"object": 2, "size": 3}]']
SEEDS += ['Log\nDate;Time;URL;Size (kB);Node\n13/02/2024;1:00 PM;"a;b";1,5;n1\n14/02/2024;2:00 PM;c;2;n0\n']


@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 600)))
@given(damaged(SEEDS))
def test_a_damaged_trace_is_read_or_refused_with_its_line(tmp_path_factory, content):
    path = save(tmp_path_factory.mktemp("fuzz"), content)
    try:
        workload = build({"trace": path})
    except InputError as error:
        assert re.match(rf"{re.escape(str(path))}(:\d+: |: cannot unpack|: this is a)", str(error))
        assert str(error).isprintable() and len(str(error)) < 1500
    else:
        assert (
            workload.times[0] == 0
            and np.isfinite(workload.times).all()
            and (np.diff(workload.times) >= 0).all()
        )
        assert (
            workload.sizes[workload.objects] > 0
        ).all() and 0 <= workload.homes.min() <= workload.homes.max() < 3
