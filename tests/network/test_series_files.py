"""Reading a link's recorded series."""

import gzip

import pytest

from orchestrator.config.series_file import read_series

PLAIN = "time (s),rate (Mbit/s),rtt (ms)\n0,1.5,40\n0.5,0,60\n1,12,50\n"
SAVED = {
    "plain": PLAIN.encode(),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "gzip with a mark": gzip.compress(PLAIN.encode("utf-8-sig")),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "title and spaces": b"A drive\n\n# " + PLAIN.replace(",", "  ").encode(),
    "units in cells": b"t,bandwidth,ping\n0ms,1500kbit,40 ms\n500ms,0,60ms\n1s,12 Mbps,0.05s\n",
    "units in names": b"rtt_ms,time_ms,rateKbps,cell\n40,7000,1500,a\n60,7500,0,b\n50,8000,12000,b\n",
    "units in a row": b"time,rate,rtt\ns,kB/s,ms\n0,187.5,40\n0.5,0,60\n1,1500,50\n",
    "dates": b"time,rate_mbit_s,rtt_ms\n1/2/25 9:00:59,1.5,40\n1/2/25 9:00:59.5,0,60\n1/2/25 9:01:00,12,50\n",
}


@pytest.fixture
def read(tmp_path):
    def from_content(content, **chosen):
        (tmp_path / "drive").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(tmp_path / "drive", chosen)

    return from_content


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_read_however_it_was_saved(read, way):
    series = read(SAVED[way]).series
    assert (series.times, series.period) == ([0, 0.5, 1], 1.5)
    assert [*series.rates, *series.delays] == pytest.approx([1.5e6, 0, 12e6, 0.020, 0.030, 0.025])


def test_the_inventory_names_a_column_and_its_unit_and_the_note_says_what_was_inferred(read):
    rows = [f"2017.11.22_10.07.0{second},{rate},9" for second, rate in ((3, 5000), (4, 1), (4, 7000))]
    series, note = read("\n".join(["Timestamp,DL_bitrate,UL_bitrate", *rows]), rate="DL_bitrate (kbit/s)")
    assert (series.times, series.rates, series.period) == ([0, 1], [5e6, 7e6], 2)
    assert "not used: 'UL_bitrate'" in note and "leaves out 1" in note and "mean rate 6 Mbit/s" in note
    assert "taken as seconds" in read("time,rate_mbps\n0,1\n1,2").note


@pytest.mark.parametrize(
    ("stamps", "mbit", "period"),
    [([1], [12], 0.001), ([0, 50, 51, 160], [0.48, 0.24, 0.2], 0.16), ([150], [0, 0, 0.24], 0.15)],
)
def test_each_line_of_a_mahimahi_trace_carries_1500_bytes(read, stamps, mbit, period):
    series, note = read("".join(f"{stamp}\n" for stamp in stamps))
    assert [rate / 1e6 for rate in series.rates] == pytest.approx(mbit) and series.period == period
    assert "Mahimahi" in note


def test_bits_wait_for_the_end_of_an_outage_and_the_series_repeats(read):
    series = read(PLAIN).series
    assert series.time_of(series.bits_until(0.7) + 1.2e6) == pytest.approx(1.1)
    assert series.time_of(series.bits_until(1.4) + 1.2e6 + 0.15e6) == pytest.approx(1.6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,rate\n0,12\n", r"drive:2: .*12 has no unit.*`rate \(Mbit/s\)`"),
        ("time,rate_mbps\n1700000000000,1\n", r":2: .*no unit.*time \(ms\)"),
        ("time,delay_ms\n0,1\n", "a one-way delay or a round-trip time"),
        ("time,dl_rate_mbps,ul_rate_mbps\n0,1,1\n", "2 columns could be the rate"),
        ("time;rate_kbps\n0;1.500\n1;800\n", "1.500 may have a decimal point or not"),
        ("time,rate_mbps\n0,1\n#DIV/0!,2\n", ":3: .*is not a time"),
        ("time,rate_mbps\n1,1\n0,2\n", ":3: time runs backwards"),
        ("time,rate_mbps\n45688.52089,1\n45688.5209,2\n", "Check the unit of time"),
        ("time,rate_mbps\n0,-1\n", ":2: .*is not a valid rate"),
        ("time,rate_mbps\n0,0\n", "always 0"),
        ("0,12\n1,6\n", "no header"),
        ("12\n6\n", ":2: time runs backwards, which a Mahimahi"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot read it"),
    ],
)
def test_what_is_unclear_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
