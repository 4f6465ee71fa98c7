"""Commands arrive as written, whatever the login shell and its start-up files are."""

import re
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.requirements import require
from harness.waiting import wait_for
from orchestrator.provision.framing import Frame, Listener
from orchestrator.provision.setup_commands import run_commands
from orchestrator.provision.shell import NodeError
from orchestrator.provision.ssh import shell as ssh_shell
from orchestrator.provision.ssh.login_shell import for_any_shell
from tests.support.accounts import PLAIN_PAM
from tests.support.boards import PI
from tests.support.outages import commands_on, shell_on

AWKWARD = (
    "two\nlines\n\n! !! !$ a\\b c\\\\d \\n \\0041 \\c 'one' \"two\" $HOME `id` %s {a,b} ~ * é 木 \x1b\t\r\\"
)
CHATTER = "printf '\\033]0;title\\007no newline'; sh -c 'printf trouble >&2'; cd /usr\n"
START_UP_FILES = {
    "bash": (".bashrc", f"{CHATTER}set -eux; export SHELLOPTS; trap 'echo bye' EXIT"),
    "dash": (".ssh/rc", CHATTER),
    "ash": (".ssh/rc", CHATTER),
    "zsh": (".zshenv", f"{CHATTER}set -u; setopt rc_quotes"),
    "tcsh": (".tcshrc", f"{CHATTER}set backslash_quote\n"),
    "bsd-csh": (".cshrc", CHATTER),
    "fish": (".config/fish/config.fish", CHATTER),
}


def add_user(board, name, shell, files=(), password_changed=19000):
    """Another name for the user `pi`, with a home of its own."""
    home = board.home / name
    home.mkdir()
    for file, text in dict(files).items():
        (home / file).parent.mkdir(parents=True, exist_ok=True)
        (home / file).write_text(text)
    subprocess.run(["chown", "-R", str(PI), home], check=True)
    lines = {
        "passwd": f"x:{PI}:{PI}::/home/pi/{name}:{shell}",
        "shadow": f"*:{password_changed}:0:99999:7:::",
    }
    for file, line in lines.items():
        with (board.folder / file).open("a") as accounts:
            accounts.write(f"{name}:{line}\n")
    return home


@pytest.mark.parametrize("name", START_UP_FILES)
def test_every_login_shell_runs_commands_byte_for_byte_and_its_chatter_is_dropped(lab, name):
    program = "busybox" if name == "ash" else name
    require(program)
    board = lab.add("pi")
    (board.home / "shells").mkdir()
    (board.home / "shells" / name).symlink_to(shutil.which(program))
    home = add_user(board, name, f"/home/pi/shells/{name}", [START_UP_FILES[name]])
    with shell_on(lab, f"{name}@pi") as shell:
        for text in AWKWARD, AWKWARD * 3000:
            assert shell.run(f"printf %s {shlex.quote(text)}") == (0, text, "")
        assert shell.run("pwd; cat >&2; echo $# $unset; exit 7", [b"in"]) == (
            7,
            f"/home/pi/{name}\n0\n",
            "in",
        )
        run_commands(shell, [f"cat >written <<'END'\n{AWKWARD}\nEND"], None)
    assert (home / "written").read_bytes() == f"{AWKWARD}\n".encode()

    command = for_any_shell(f"cat >~/by-ssh <<'END'\n{AWKWARD * 100}\nEND\n")
    subprocess.run(["ssh", "-F", lab.ssh_config, f"{name}@pi", command], check=True, capture_output=True)
    assert (home / "by-ssh").read_bytes() == f"{AWKWARD * 100}\n".encode()


@pytest.mark.parametrize("program", ["bash", "busybox"])
def test_bin_sh_may_be_another_shell(lab, program):
    require(program)
    board = lab.add("pi", rc_local=f"mount --bind {shutil.which(program)} /bin/sh")
    (board.home / ".bashrc").write_text("set -eu; export SHELLOPTS")
    with shell_on(lab, "pi") as shell:
        assert shell.run(f"false; printf %s $unset{shlex.quote(AWKWARD)}") == (0, AWKWARD, "")
        with pytest.raises(NodeError, match="did not end"):
            shell.run("sleep 1000", timeout=0.1)
    wait_for(lambda: not any("edgebed_command" in line or "1000" in line for line in commands_on(board)), 30)


def test_a_start_up_file_may_merge_the_streams(lab):
    (lab.add("pi").home / ".bashrc").write_text("exec 2>&1")
    with shell_on(lab, "pi") as shell:
        assert shell.run("echo out; echo error >&2") == (0, "out\nerror\n", "")


def test_a_login_that_runs_no_command_gets_its_remedy_and_no_input(lab, monkeypatch):
    require("tmux")
    monkeypatch.setattr(ssh_shell, "START_SECONDS", 4)
    forced = {"menu": "echo Welcome to the menu", "files": "internal-sftp"}
    board = lab.add("pi", sshd="UsePAM yes", rc_local=PLAIN_PAM)
    with (board.folder / "sshd_config").open("a") as config:
        config.writelines(f"Match User {user}\n ForceCommand {command}\n" for user, command in forced.items())
    board.reboot()
    logins = {
        "greedy": ("cat >~/swallowed", "reads standard input.*interactive"),
        "asking": ("read -r answer", "reads standard input"),
        "muxed": ("exec tmux new", "needs a terminal, such as tmux.*interactive"),
        "other": ("exec sh", "runs no commands.*start-up file"),
        "stuck": ("sleep 1000", "runs no commands.*start-up file that waits"),
        "menu": ("", r"it says: Welcome to the menu\).*ForceCommand"),
        "files": ("", "ForceCommand"),
    }
    for user, (text, _) in logins.items():
        add_user(board, user, "/bin/bash", {".bashrc": text})
    add_user(board, "service", "/usr/sbin/nologin")
    add_user(board, "expired", "/bin/bash", password_changed=0)
    logins |= {"service": ("", "nologin.*chsh"), "expired": ("", "password has expired. Log in")}

    def refusal(user):
        with shell_on(lab, f"{user}@pi") as shell, pytest.raises(NodeError) as caught:
            shell.run("touch /home/pi/ran", [b"a secret\n"])
        return str(caught.value)

    with ThreadPoolExecutor(len(logins)) as pool:
        said = dict(zip(logins, pool.map(refusal, logins), strict=True))
    assert {user: text for user, text in said.items() if not re.search(logins[user][1], text)} == {}
    assert (board.home / "greedy/swallowed").read_text() == "" and not (board.home / "ran").exists()


@settings(deadline=None)
@given(st.data())
def test_output_is_cut_from_its_marks_wherever_packets_end(data):
    output = bytearray()
    frame = Frame("", Listener(output.extend, len))
    mark = b"\1" + re.search(r"001(\w{16}o)", frame.script)[1].encode()
    near_misses = st.lists(st.sampled_from([b"\1", b"\n", b"x", mark[:5], mark[:-1]])).map(b"".join)
    before, inside, after = (data.draw(near_misses) for _ in range(3))
    stream = before + mark + b"12\n" + inside + mark + b"3\n" + after
    cuts = [0, *sorted(data.draw(st.sets(st.integers(1, len(stream) - 1)))), len(stream)]
    packets = iter([stream[start:end] for start, end in pairwise(cuts)])
    frame.listen(lambda _: next(packets, b""), lambda _: b"")
    assert (frame.finish([], len, list, 60), frame.process_group, output) == (3, 12, inside)
