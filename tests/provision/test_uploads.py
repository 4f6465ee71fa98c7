"""Uploads to stand-in boards: progress, resuming, and disks that cannot take them."""

import os
import random
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from subprocess import PIPE

import pytest

from harness.processes import suspend_those_named
from harness.requirements import require
from harness.waiting import wait_for
from orchestrator.provision import byte_progress
from orchestrator.provision.access import Access
from orchestrator.provision.deploy import upload as uploading
from orchestrator.provision.on_node import leases
from orchestrator.provision.on_node.unpacking import XZ_MARK
from orchestrator.provision.packages.bundles import Bundle
from orchestrator.provision.packages.libraries import Member
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import DeployedNode
from tests.support.boards import PI
from tests.support.light_libraries import light_libraries
from tests.support.outages import commands_on, freeze_sshd, processes_on, shell_on

CONTENT = random.Random(0).randbytes(4 * 2**20)
BUNDLE = Bundle("libraries-random", lambda: [Member("lib/random.so", CONTENT)], has_native_code=True)


def node_of(lab):
    return DeployedNode(
        name="pi", kind="ssh", python="python3", home="~/.edgebed/x", host="pi", ssh_config=lab.ssh_config
    )


def upload(lab, bundles=(BUNDLE,), running=()):
    """Returns the notices."""
    notices, node = [], node_of(lab)
    with closing(Access()) as access:
        uploading.upload(list(bundles), node, access.tool(node), notices.append, running)
    return notices


def part_on(board, least):
    def grown():
        return [
            path for path in board.home.glob(".edgebed/*/bundles/.parts/lib*") if path.stat().st_size > least
        ]

    return wait_for(grown)[0]


def assert_installed(board):
    bundles = board.home / ".edgebed/x/bundles"
    assert os.listdir(bundles) == [BUNDLE.name]
    assert (bundles / BUNDLE.name / "lib/random.so").read_bytes() == CONTENT


def test_an_upload_shows_progress_and_goes_on_after_a_power_cut_that_tears_its_part(lab, monkeypatch):
    require("tc")
    monkeypatch.setattr(byte_progress, "FIRST_SECONDS", 0.2)
    board = lab.add("pi")
    board.limit_rate("8mbit")
    with ThreadPoolExecutor() as pool:
        notices = pool.submit(upload, lab)
        part = part_on(board, 2.5 * 2**20)
        freeze_sshd(board)  # so that the upload cannot end first on a busy machine
        with part.open("r+b") as file:
            assert file.read(5) == XZ_MARK  # since the link is slow
            file.seek(2 * 2**20 + 5)
            file.write(bytes(4096))
        board.reboot()
        said = "\n".join(notices.result())
    assert re.search(r"^pi: sending the libraries: \S+ .iB of 4\.0 MiB \(\d+%\)$", said, re.MULTILINE)
    assert "resuming at 2.0 MiB of 4.0 MiB" in said
    assert 2 * 2**20 < board.bytes_received() < 3 * 2**20
    assert_installed(board)


def test_a_quick_upload_is_silent_and_leaves_no_part_of_any_other(lab):
    board = lab.add("pi")
    stale = ".edgebed/x/bundles/.parts/libraries-old", ".edgebed/x/bundles/.agent-old/file"

    def litter():
        for name in stale:
            (board.home / name).parent.mkdir(parents=True)
            (board.home / name).touch()
        subprocess.run(["chown", "-R", str(PI), board.home], check=True)

    assert upload(lab, []) == [] and board.files() == []
    litter()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(byte_progress, "FIRST_SECONDS", 60)  # quick, even on a busy machine
        assert upload(lab) == []
    assert_installed(board)
    litter()
    upload(lab, [])
    assert_installed(board)

    before, upgraded = board.bytes_received(), [*BUNDLE.members(), Member("lib/new.py", b"new")]
    upload(lab, [Bundle("libraries-next", lambda: upgraded, has_native_code=True)], [BUNDLE.name])
    assert board.bytes_received() - before < len(CONTENT) / 4
    for name, content, _ in upgraded:
        assert (board.home / ".edgebed/x/bundles/libraries-next" / name).read_bytes() == content


def test_a_python_without_xz_gets_gzip_on_a_slow_link(lab):
    hide = "mount -t tmpfs none $folder; cp /tmp/*.so $folder; rm $folder/_lzma*"
    folder = "$(/usr/bin/python3 -c 'import _lzma, os; print(os.path.dirname(_lzma.__file__))')"
    board = lab.add("pi", rc_local=f"folder={folder}; cp $folder/*.so /tmp; {hide}")
    board.limit_rate("8mbit")
    assert lab.run_on("pi", "python3 -c 'import lzma' || echo lacks it") == "lacks it\n"
    upload(lab, [Bundle("libraries-small", lambda: [Member("a", b"content")], has_native_code=True)])
    assert (board.home / ".edgebed/x/bundles/libraries-small/a").read_bytes() == b"content"


def test_a_killed_deploy_is_resumed_beside_its_half_dead_receiver_and_purged(lab, bed, tmp_path):
    require("tc")
    board = lab.add("pi")
    board.limit_rate("8mbit")
    made = bed({"pi": lab.node("pi", **light_libraries(tmp_path, ballast=CONTENT))})
    command = [sys.executable, "-m", "orchestrator", "deploy", made.path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as deploy:
        try:
            part = part_on(board, 2**20)
            suspend_those_named("sshd", processes_on(board))  # it never learns that the connection is gone
        finally:
            deploy.kill()
    assert any(line.startswith("python3") for line in commands_on(board))
    board.limit_rate("10gbit")
    said = made.command("deploy").stderr
    assert float(re.search(r"sending the libraries: resuming at (\S+) MiB", said)[1]) >= 1
    assert not part.parent.exists()
    made.command("down", "--purge")
    assert board.files() == []


def test_a_receiver_that_hears_no_more_ends_by_itself():
    program = "from orchestrator.provision.on_node import standard_input as stdin\n"
    program += "stdin.SILENT_SECONDS = 1; print(stdin.read(9))"
    with subprocess.Popen([sys.executable, "-c", program], 0, stdin=PIPE, stdout=PIPE) as receiver:
        receiver.stdin.write(b"some")
        assert receiver.stdout.read() == b"b'some'\n"


@pytest.mark.systems
def test_a_board_that_stays_away_is_reported_within_a_minute(lab):
    board = lab.add("pi")
    board.limit_rate("2mbit")
    with ThreadPoolExecutor() as pool:
        uploaded = pool.submit(upload, lab)
        part_on(board, 2**19)
        freeze_sshd(board)
        assert "silent for 35 s" in str(uploaded.exception(60))


@pytest.mark.parametrize(
    ("home", "remedy"),
    [
        ("noexec", r"/home/pi is mounted noexec.*remount,exec /home/pi"),
        ("ro", r"/home/pi is a read-only file system. Remount"),
        ("size=6m", r"No space left on device: /home/pi.*Free 3 MiB more"),
        ("nr_inodes=7", r"No space left on device: /home/pi.*Free some disk space"),
        ("mode=555", r"may not write to /home/pi/.edgebed.*chown"),
    ],
)
def test_a_home_that_cannot_take_a_bundle_gets_its_remedy(lab, home, remedy):
    board = lab.add("pi", rc_local=f"mount -t tmpfs -o uid={PI},{home} card /home/pi")
    with pytest.raises(NodeError, match=remedy):
        upload(lab)
    assert board.bytes_received() < 2**20 or home.startswith("nr_inodes")
    with shell_on(lab, "pi") as shell:
        assert shell.run("find . -type f").stdout == ""


def test_a_link_to_another_disk_cures_a_noexec_home(lab):
    card = f"mount -t tmpfs -o uid={PI},noexec card /home/pi"
    lab.add("pi", rc_local=f"{card}; install -d -o pi /tmp/disk; ln -s /tmp/disk /home/pi/.edgebed")
    upload(lab)
    with shell_on(lab, "pi") as shell:
        assert shell.run("ls /tmp/disk/x/bundles").stdout == f"{BUNDLE.name}\n"


@pytest.mark.parametrize("spoil", ["mount -o remount,size=4k /tmp; echo > /tmp/full", "chmod 755 /tmp"])
def test_leases_hold_without_tmp_and_else_name_the_remedy(lab, spoil):
    board = lab.add("pi", rc_local=spoil)
    with closing(Access()) as access:
        tool = access.tool(node_of(lab))
        with pytest.raises(NodeError, match=r"lease cannot be written.*Free some disk space in /tmp.*1777"):
            tool.call(leases.take, "first", "ada", 100)
        (board.folder / "rc.local").write_text(f"{spoil}; mkdir -m 1777 /run/lock")  # as Debian has
        board.reboot()
        assert [tool.call(leases.take, name, name, 100).holder for name in ("ada", "bob")] == ["ada"] * 2
        tool.call(leases.give_up, "ada")
        assert tool.shell.run("find /tmp /run/lock -name 'edgebed*'").stdout == ""
