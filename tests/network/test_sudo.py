"""`shape: true` on boards whose real sudo wants a password."""

import contextlib
import os
import pty
import select
import subprocess
import sys

import pytest

from emulation.commands import EmulationError
from emulation.shaping.as_root import SudoRefusal, run_as_root
from harness.command import orchestrator, write_yaml
from harness.qemu import kernel_is_prepared, run_in_guest
from harness.requirements import require
from harness.waiting import wait_for
from tests.support.accounts import shadow_line, sudo_rules
from tests.support.light_libraries import light_libraries
from tests.support.outages import shell_on

PASSWORD = " it's $a \\secret! é"
VARIABLE = "EDGEBED_SUDO_PASSWORD"
END_OF_INPUT = "\x04"  # Ctrl-D


def add_board(lab, name, password=PASSWORD, rule="pi ALL=(ALL) ALL"):
    require("sudo", "openssl")
    board = lab.add(name, rc_local=sudo_rules(rule))
    (board.folder / "shadow").write_text("root:*:19000::::::\n" + shadow_line("pi", password))
    return board


def sudo_log(board):
    log = board.folder / "sudo.log"
    return log.read_text() if log.exists() else ""


def shaped(lab, bed, tmp_path, *names):
    """The words after `orchestrator` that run a campaign on these boards."""
    made = bed({})
    nodes = {name: lab.node(name, shape=True, **light_libraries(tmp_path)) for name in names}
    write_yaml(made.path, {"nodes": nodes, "links": {"origin": {"rtt": "20ms"}}})
    play = {"workload": {"zipf": {"objects": 2, "requests": 5}}, "policies": ["lru"]}
    return made, [write_yaml(tmp_path / "play.yaml", play), "--out", tmp_path / "out", "--no-report"]


def at_a_terminal(words, answers):
    """Types each answer once its prompt shows. Returns the exit status, and all that was shown."""
    ours, theirs = pty.openpty()
    screen = bytearray()

    def shown():
        with contextlib.suppress(OSError):
            while select.select([ours], [], [], 0)[0]:
                screen.extend(os.read(ours, 4096))
        return screen.decode(errors="replace")

    command = ["setsid", "--ctty", "--wait", sys.executable, "-m", "orchestrator", *words]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as asking:
        try:
            for prompt, answer in answers.items():
                wait_for(lambda prompt=prompt: prompt in shown())
                os.write(ours, f"{answer}\n".encode())
            return asking.wait(120), shown()
        finally:
            asking.kill()
            os.close(ours)
            os.close(theirs)


def test_a_script_runs_as_root_with_the_password_and_a_wrong_one_is_tried_once(lab):
    board = add_board(lab, "pi", rule="Defaults timestamp_timeout=0\npi ALL=(ALL) ALL")
    add_board(lab, "free", rule="pi ALL=(ALL) NOPASSWD: ALL")
    add_board(lab, "barred", rule="pi ALL=(ALL) NOPASSWD: /usr/bin/true")

    def user_on(host, password):
        with shell_on(lab, host) as shell:
            return run_as_root(lambda line, stdin: shell.run(line, [stdin.encode()]), "id -un\n", password)

    for host, password in ("pi", PASSWORD), ("free", ""), ("free", "touch ran"), ("root@free", "touch ran"):
        assert user_on(host, password) == (0, "root\n", "")
    for password in "", "wrong":
        with pytest.raises(SudoRefusal):
            user_on("pi", password)
    assert sudo_log(board).count("incorrect password") == sudo_log(board).count(" 1 incorrect password") == 1
    assert "secret" not in sudo_log(board) and lab.boards["free"].files() == []
    with pytest.raises(EmulationError, match="Add the user to the group sudo"):
        user_on("barred", PASSWORD)


def test_without_a_terminal_the_password_comes_from_the_environment_and_is_never_shown(lab, bed, tmp_path):
    board = add_board(lab, "pi-1")
    made, words = shaped(lab, bed, tmp_path, "pi-1")
    said = made.command("run", *words, status=1).stderr
    assert "cannot shape the links of pi-1" in said and "terminal" in said and VARIABLE in said
    said = made.command("measure", status=1, env={**os.environ, VARIABLE: "wrong"}).stderr
    assert "refuses the password" in said and f"{VARIABLE}_PI_1" in said
    assert board.files() == []

    done = made.command("run", *words, "-v", status=None, env={**os.environ, VARIABLE: PASSWORD})
    assert done.returncode == 0 or "its kernel lacks netem" in done.stderr  # which only root can find out
    assert "tc -batch" in done.stderr and "USER=root ; COMMAND=/usr/bin/sh -c 'while" in sudo_log(board)
    stored = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".py"]
    assert not any(b"\\secret" in text for text in [*stored, (done.stdout + done.stderr).encode()])


def test_at_a_terminal_it_is_asked_once_for_each_password_and_reaches_a_detached_campaign(lab, bed, tmp_path):
    boards = [add_board(lab, "a"), add_board(lab, "b"), add_board(lab, "c", "another secret")]
    made, words = shaped(lab, bed, tmp_path, "a", "b", "c")
    answers = {"on a, b, c, to shape": PASSWORD, "on c, to shape": "another secret"}
    status, screen = at_a_terminal(["run", made.path, *words, "--detach"], answers)
    assert status == 0 and "The campaign runs" in screen
    assert "secret" not in screen and screen.count("sudo password") == 2
    said = orchestrator("attach", tmp_path / "out", status=None).stderr
    assert "password" not in said
    assert all(sudo_log(board).count("COMMAND=/usr/bin/sh -c 'while") > 1 for board in boards)


def test_doctor_asks_too_and_goes_on_to_its_checks_if_one_board_gets_no_password(lab, bed, tmp_path):
    board = add_board(lab, "a")
    add_board(lab, "b", "another secret")
    lab.known_hosts.write_text("")
    # Without an interpreter the deploy fails at once, which spares the test a whole examination.
    made = bed({name: lab.node(name, shape=True, python="/absent") for name in "ab"})
    words = ["doctor", made.path, "--trust-new-hosts", "--out", tmp_path / "doctor.json"]
    status, screen = at_a_terminal(words, {"on a, b, to shape": PASSWORD, "on b, to shape": END_OF_INPUT})
    assert "USER=root ; COMMAND=/usr/bin/sh -c 'while" in sudo_log(board).rpartition("password")[2]
    findings = (tmp_path / "doctor.json").read_text()
    assert status == 1 and "/absent" in findings and "secret" not in screen + findings


@pytest.mark.systems
def test_netem_is_set_and_undone_through_sudo():
    require("qemu-system-x86_64", "sudo", root=True)
    if not kernel_is_prepared():
        pytest.skip("needs the kernel that scripts/prepare fetches")
    found = run_in_guest("tests.support.guest_sudo", PASSWORD)
    assert found["shaped_ms"] == pytest.approx(20, abs=2) and found["undone_ms"] < 2
    assert "nobody" in found["log"] and "secret" not in found["log"]
