"""Reaching boards as `ssh` would, against a real sshd."""

import contextlib
import subprocess
import threading

import paramiko
import pytest

from emulation.linux.process import wait_until
from harness.requirements import require
from orchestrator.provision.parallel import on_each
from orchestrator.provision.setup_commands import run_commands
from orchestrator.provision.shell import NodeError
from orchestrator.provision.ssh.config import resolve, ssh_arguments
from orchestrator.provision.ssh.connections import Connections
from orchestrator.provision.ssh.shell import SshShell
from tests.support.boards import make_key, public_key
from tests.support.outages import commands_on, shell_on


def whoami(lab, host, **options):
    with shell_on(lab, host, **options) as shell:
        return shell.run("id -un").stdout.strip()


def test_an_unknown_host_key_is_trusted_only_when_asked(lab):
    board = lab.add("pi-1", known=False)
    with pytest.raises(NodeError, match=r"SHA256:.* is not known.*--trust-new-hosts"):
        whoami(lab, "pi-1")
    assert whoami(lab, "pi-1", trust_new=True, remember=False) == "pi"
    assert lab.known_hosts.read_text() == ""

    lab.known_hosts.write_text("# no line end")
    assert whoami(lab, "pi-1", trust_new=True) == "pi"
    assert lab.known_hosts.read_text() == f"# no line end\n{board.address} {public_key(board.host_keys[0])}\n"
    assert whoami(lab, "pi-1") == "pi"


def test_a_changed_or_revoked_host_key_is_refused_whatever_was_asked(lab):
    board = lab.add("pi-1", known=False, ssh=" StrictHostKeyChecking no")
    lab.known_hosts.write_text(f"{board.address} {public_key(make_key(lab.folder / 'other'))}\n")
    with pytest.raises(NodeError, match=f"has changed.*ssh-keygen -f {lab.known_hosts} -R {board.address}"):
        whoami(lab, "pi-1", trust_new=True)
    lab.known_hosts.write_text(f"@revoked * {public_key(board.host_keys[0])}\n")
    with pytest.raises(NodeError, match="revoked"):
        whoami(lab, "pi-1", trust_new=True)
    assert "Accepted" not in board.console()


@pytest.mark.parametrize("kind", ["rsa", "ecdsa"])
def test_each_kind_of_key_works_with_a_port_and_hashed_names(lab, kind):
    key = make_key(lab.folder / "my key", kind)
    board = lab.add(
        "pi-1",
        known=False,
        sshd="Port 2222",
        key_kinds=["ed25519", kind],
        ssh=f' Port 2222\n IdentityFile "{key}"',
    )
    (board.folder / "authorized_keys").write_text(public_key(key))
    lab.known_hosts.write_text(f"[{board.address}]:2222 {public_key(board.host_keys[1])}\n")
    subprocess.run(["ssh-keygen", "-H", "-f", lab.known_hosts], check=True, capture_output=True)
    assert whoami(lab, "pi-1") == "pi"

    with pytest.raises(NodeError, match=r"accepts none of your keys.*ssh-copy-id"):
        whoami(lab, f"pi@{board.address}:2222")


def test_a_key_that_only_the_ssh_agent_has_is_used(lab):
    key, agent_socket = make_key(lab.folder / "in-agent"), lab.folder / "a"
    locked = make_key(lab.folder / "locked", passphrase="a passphrase")
    board = lab.add("pi-1", ssh=f" IdentityAgent {agent_socket}\n IdentityFile {locked}")
    (board.folder / "authorized_keys").write_text(public_key(key))
    with subprocess.Popen(["ssh-agent", "-D", "-a", agent_socket], stdout=subprocess.DEVNULL) as agent:
        try:
            assert wait_until(agent_socket.exists, 30)
            subprocess.run(["ssh-add", "-q", key], env={"SSH_AUTH_SOCK": agent_socket}, check=True)
            key.unlink()
            assert whoami(lab, "pi-1") == "pi"
        finally:
            agent.terminate()


def test_jump_hosts_and_proxy_commands_lead_where_this_machine_has_no_route(lab):
    lab.add("gate")
    lab.add("inner", behind="gate")
    far = lab.add("far", behind="inner")
    with (lab.folder / "hosts").open("a") as file:
        file.write(f"Host listed\n HostName {far.address}\n ProxyJump gate,pi@inner:22\n")
        file.write(
            f"Host piped\n HostName {far.address}\n ProxyCommand ssh -F {lab.ssh_config} -W %h:%p inner\n"
        )
    assert [whoami(lab, host) for host in ("far", "listed", "piped")] == ["pi"] * 3

    lab.known_hosts.write_text("".join(lab.known_hosts.read_text().splitlines(True)[1:]))
    with pytest.raises(NodeError, match=r"jump host.*is not known"):
        whoami(lab, "far")


def test_a_link_whose_jump_host_has_gone_ends_without_a_traceback(lab, monkeypatch):
    def hung_up(_data):
        raise EOFError

    lab.add("gate")
    lab.add("inner", behind="gate")
    uncaught = []
    monkeypatch.setattr(threading, "excepthook", uncaught.append)
    hop = resolve("inner", lab.ssh_config)
    with contextlib.closing(Connections()) as connections:
        inner = connections.get(hop)
        # A write is the first to find that the jump host has gone.
        monkeypatch.setattr(connections.get(hop.via).transport.packetizer, "write_all", hung_up)
        inner.stream.in_buffer.close()
        inner.transport.join(30)
        assert not inner.transport.is_alive()
    assert uncaught == []


def test_many_logins_get_through_an_sshd_that_drops_all_but_two_at_once(lab):
    gate = lab.add("gate", sshd="MaxStartups 2")
    with (lab.folder / "hosts").open("a") as file:
        file.writelines(f"Host n{n}\n HostName {gate.address}\n ConnectTimeout {30 + n}\n" for n in range(14))
    hops = {f"n{n}": resolve(f"n{n}", lab.ssh_config) for n in range(14)}
    with contextlib.closing(Connections()) as connections:
        results, causes = on_each(hops, lambda name: SshShell(connections, hops[name]).run("true").status)
    assert (list(results.values()), causes) == ([0] * 14, {})
    assert "MaxStartups" in gate.console()


def test_a_message_that_its_channels_close_overtook_does_not_end_the_connection(lab):
    lab.add("pi-1")
    with contextlib.closing(Connections()) as connections:
        link, channel = connections.session(resolve("pi-1", lab.ssh_config))
        with contextlib.suppress(paramiko.SSHException):  # it may have closed before the reply is read
            channel.exec_command("true")
        end_of_input = paramiko.Message()  # as made by a thread that then loses its turn
        end_of_input.add_byte(paramiko.common.cMSG_CHANNEL_EOF)
        end_of_input.add_int(channel.remote_chanid)
        assert wait_until(lambda: channel.closed, 30)
        for _ in range(2):
            link.round_trip()
        channel.transport._send_user_message(end_of_input)
        link.round_trip()
        assert link.is_alive


def test_commands_carry_input_and_output_and_survive_a_reboot(lab):
    board = lab.add("pi-1")
    with shell_on(lab, "pi-1") as shell:
        result = shell.run("cat; echo trouble >&2; exit 3", [b"x" * 30_000] * 100)
        assert result == (3, "x" * 3_000_000, "trouble\n")
        with pytest.raises(NodeError, match=r"did not end within 0\.1 s"):
            shell.run("trap '' TERM; sleep 100", timeout=0.1)
        assert wait_until(lambda: "sleep 100" not in commands_on(board), 30)
        assert shell.run("(while sleep 0.1; do echo >&2; done) & echo left").stdout == "left\n"
        board.reboot()
        assert shell.run("echo back").stdout == "back\n"


def test_sudo_fails_at_once_with_the_remedy(lab):
    require("sudo")
    rules = "pi ALL=(ALL) ALL\npi ALL=(ALL) NOPASSWD: /usr/bin/id"
    lab.add(
        "pi-1",
        rc_local=f"mount -t tmpfs -o mode=755 rules /etc/sudoers.d; echo '{rules}' > /etc/sudoers.d/pi",
    )
    with shell_on(lab, "pi-1") as shell:
        run_commands(shell, ["sudo id"], None)
        with pytest.raises(NodeError, match="NOPASSWD"):
            run_commands(shell, ["sudo true; echo hidden by the last command"], None)
        with pytest.raises(NodeError, match="sudo applies to one command"):
            run_commands(shell, ["sudo id && ls /etc/sudoers.d/pi > /run/out"], None)


@pytest.mark.parametrize(
    "host", ["-oProxyCommand=touch {}", "pi@-oProxyCommand=x", "a;touch {}", "`touch {}`"]
)
def test_a_host_is_never_an_option_or_a_command(tmp_path, host):
    with pytest.raises(NodeError, match="is not a host"):
        resolve(host.format(tmp_path / "ran"), None)
    assert ssh_arguments(host, None)[0] == "--"
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("pi@pi-1.local", ["--", "pi@pi-1.local"]),
        ("pi@pi-1:2222", ["-p", "2222", "--", "pi@pi-1"]),
        ("ssh://me@lab@[fd00::1]:22", ["-p", "22", "--", "me@lab@fd00::1"]),
        ("fd00::1", ["--", "fd00::1"]),
    ],
)
def test_ways_to_write_a_host(host, expected):
    assert ssh_arguments(host, None) == expected
