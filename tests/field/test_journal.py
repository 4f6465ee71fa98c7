"""A node's journal, on real disks."""

import contextlib
import os
import shutil
import subprocess
import time

import pytest

from agent_node.field import journal as journal_module
from agent_node.field import journal_files as files
from agent_node.field.journal import Journal
from harness.disks import small_disk
from harness.requirements import require
from harness.waiting import wait_for

HEADING = b"heading"


def entry(number):
    return b"%08d" % number * 128


@contextlib.contextmanager
def mounted(path, *arguments):
    require("mount", root=True)
    path.mkdir(exist_ok=True)
    subprocess.run(["mount", *arguments, path], check=True)
    try:
        yield path
    finally:
        subprocess.run(["umount", path], check=True)


def write(journal, numbers):
    for number in numbers:
        journal.append(entry(number), is_urgent=True)


def drain(collect, stored):
    """All entries that are left, as an orchestrator would fetch them, and the holes in their numbers."""
    found, holes = [], 0
    while pieces := collect(stored, 20_000).pieces:
        for stream, first, packed in pieces:
            entries = files.unpack(packed)
            assert first >= stored.get(stream, 0)
            holes += first > stored.get(stream, 0)
            found += [each for each in entries if each != HEADING]
            stored[stream] = first + len(entries)
    return found, holes


def count(haul):
    return sum(each != HEADING for piece in haul.pieces for each in files.unpack(piece.packed))


def from_files(folder, campaign="one"):
    return lambda stored, limit: files.collect(folder, campaign, stored, limit, None)


def record_files(folder):
    return [path.name for path in folder.iterdir() if path.name.startswith("one.")]


def test_entries_stay_until_they_are_said_to_be_stored_and_then_go(tmp_path):
    journal = Journal(tmp_path, "one", lambda: HEADING)
    write(journal, range(1000))
    assert count(journal.collect({}, 10**9)) == count(journal.collect({}, 10**9)) == 1000
    stored = {}
    assert drain(journal.collect, stored) == ([entry(number) for number in range(1000)], 0)
    write(journal, range(1000, 1010))
    journal.close()
    assert drain(from_files(tmp_path), stored) == ([entry(number) for number in range(1000, 1010)], 0)
    assert record_files(tmp_path) == []


def test_another_campaign_neither_gets_nor_deletes_them(tmp_path):
    journal = Journal(tmp_path, "one", lambda: HEADING)
    write(journal, range(3))
    journal.close()
    assert files.collect(tmp_path, "two", {journal.stream: 99}, 10**6, None).pieces == []
    assert len(drain(from_files(tmp_path), {})[0]) == 3


def test_a_reused_file_does_not_give_what_it_held_before(tmp_path):
    first = Journal(tmp_path, "one", lambda: HEADING)
    write(first, range(100))
    first.close()
    [name] = record_files(tmp_path)
    for spare in files.spares(tmp_path):
        spare.unlink()
    (tmp_path / name).rename(tmp_path / "one.later.0")
    assert drain(from_files(tmp_path), {}) == ([], 0)


def test_a_torn_entry_costs_only_itself(tmp_path):
    journal = Journal(tmp_path, "one", lambda: HEADING)
    write(journal, range(5))
    journal.close()
    path = tmp_path / record_files(tmp_path)[0]
    path.write_bytes(path.read_bytes().rstrip(b"\0")[:-1])
    assert drain(from_files(tmp_path), {})[0] == [entry(number) for number in range(4)]


def test_a_full_disk_takes_records_into_the_reserve_and_then_memory_does(tmp_path):
    with small_disk(tmp_path / "card", "10m") as card:
        journal = Journal(card / "field", "one", lambda: HEADING)
        wait_for(lambda: len(files.spares(card / "field")) == files.SPARE_FILES)
        subprocess.run(f"cat /dev/zero > {card}/filler", shell=True, capture_output=True)
        write(journal, range(5000))
        wait_for(lambda: not journal.unwritten_bytes)
        assert count(from_files(card / "field")({}, 10**9)) == 5000
        write(journal, range(5000, 12_000))
        assert wait_for(lambda: journal.trouble) == os.strerror(28)
        assert drain(journal.collect, {}) == ([entry(number) for number in range(12_000)], 0)
        wait_for(lambda: not journal.trouble)
        journal.close()


def test_what_neither_disk_nor_memory_holds_leaves_a_hole_in_the_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "MAX_MEMORY_BYTES", 400_000)
    (tmp_path / "field").touch()  # no folder can be made there
    journal, stored = Journal(tmp_path / "field", "one", lambda: HEADING), {}
    write(journal, range(2000))
    kept, holes = drain(journal.collect, stored)
    assert kept == [entry(number) for number in range(len(kept))] and len(kept) < 2000 and not holes
    write(journal, [2000])
    assert drain(journal.collect, stored) == ([entry(2000)], 1)
    journal.close()


@pytest.mark.systems
def test_a_power_cut_costs_no_more_than_three_seconds(tmp_path):
    """A copy of a mounted disk's image has only what had reached the disk."""
    require("mkfs.ext4", root=True)
    image, copy = tmp_path / "card.img", tmp_path / "after.img"
    subprocess.run(["mkfs.ext4", "-q", image, "32m"], check=True)
    with mounted(tmp_path / "card", "-o", "loop,commit=300", image) as card:
        journal, times = Journal(card / "field", "one", lambda: HEADING), []
        for number in range(700):
            write(journal, [number])
            times.append(time.monotonic())
            time.sleep(0.01)
        shutil.copy(image, copy)
        journal.close()
    with mounted(tmp_path / "after", "-o", "loop", copy) as card:
        kept, holes = drain(from_files(card / "field"), {})
    assert kept == [entry(number) for number in range(len(kept))] and not holes
    assert times[-1] - times[len(kept) - 1] < 3
