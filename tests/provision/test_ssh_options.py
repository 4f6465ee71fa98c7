"""Ordinary options of ssh and settings of sshd, against the real ones."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from emulation.linux.process import wait_until
from orchestrator.provision.shell import NodeError
from orchestrator.provision.ssh.config import login_command
from tests.support.boards import make_key, public_key
from tests.support.outages import add_hosts, shell_on

OPTIONS = [
    "RemoteCommand exec tmux attach\n RequestTTY force",
    "SessionType none",
    "StdinNull yes",
    "ForkAfterAuthentication yes",
    "LocalForward 192.0.2.1:80 localhost:80\n RemoteForward 1 localhost:80\n ExitOnForwardFailure yes",
    "ControlMaster auto\n ControlPath {folder}/m\n ControlPersist 60",
    "LogLevel DEBUG3",
    "LogLevel QUIET\n Compression yes\n BatchMode yes\n AddressFamily inet",
    "PermitLocalCommand yes\n LocalCommand echo local",
    "IgnoreUnknown UseKeychain\n UseKeychain yes",
]


def output_on(lab, host, command):
    with shell_on(lab, host) as shell:
        return shell.run(command).stdout.strip()


def sign(authority, key, *options):
    subprocess.run(["ssh-keygen", "-q", "-s", authority, "-I", "test", *options, f"{key}.pub"], check=True)
    return key.with_name(f"{key.name}-cert.pub")


def test_no_option_in_the_ssh_config_changes_what_a_command_does(lab):
    board = lab.add("pi", sshd="Banner /etc/os-release")
    for number, option in enumerate(OPTIONS):
        host = f"pi-{number}"
        add_hosts(lab, **{host: f" HostName {board.address}\n {option.format(folder=lab.folder)}"})
        with shell_on(lab, host) as shell:
            assert shell.run("cat; exit 3", [b"in\n"]) == (3, "in\n", ""), option
        command = login_command(host, lab.ssh_config, ["cat;", "exit", "3"])
        done = subprocess.run(command, input=b"in\n", capture_output=True, timeout=60)
        assert (done.returncode, done.stdout) == (3, b"in\n"), option
    assert not (lab.folder / "m").exists()


def test_addresses_and_variables_are_those_that_the_config_names(lab):
    board = lab.add("pi", sshd="AcceptEnv LAB", ssh=' SetEnv LAB="room 1"')
    board.sudo(f"ip address add fe80::2/64 dev eth0 nodad; ip route add default via {board.gateway}")
    other = board.gateway.replace("198.", "10.", 1)
    for address in "fe80::1/64 nodad", f"{other}/32":
        subprocess.run(f"ip address add {address} dev {board._wire}".split(), check=True)
    alias = f" HostKeyAlias {board.address}\n HostName"
    add_hosts(
        lab,
        near=f"{alias} fe80::2%%{board._wire}",
        bound=f"{alias} {board.address}\n BindAddress {other}",
        wired=f"{alias} {board.address}\n BindInterface {board._wire}",
        six=f"{alias} {board.address}\n AddressFamily inet6",
    )
    assert output_on(lab, "pi", "echo $LAB") == "room 1"
    assert output_on(lab, "near", "echo $SSH_CONNECTION").split()[2].startswith("fe80::2")
    assert output_on(lab, "bound", "echo $SSH_CONNECTION").split()[0] == other
    assert output_on(lab, "wired", "echo $SSH_CONNECTION").split()[0] == board.gateway
    with pytest.raises(NodeError, match="cannot reach"):
        output_on(lab, "six", "true")


@pytest.mark.parametrize("kind", ["ed25519", "rsa"])
def test_a_users_certificate_is_found_by_name_beside_its_key_and_in_the_agent(lab, kind):
    authority, key = make_key(lab.folder / "ca"), make_key(lab.folder / "key", kind)
    board = lab.add("pi", sshd="TrustedUserCAKeys /run/board/ca")
    (board.folder / "ca").write_text(public_key(authority))
    (board.folder / "authorized_keys").write_text("")
    certificate, at, socket = (
        sign(authority, key, "-n", "pi"),
        f" HostName {board.address}\n",
        lab.folder / "a",
    )
    add_hosts(
        lab,
        beside=f"{at} IdentityFile {key}",
        named=f"{at} IdentityFile {key}\n CertificateFile {lab.folder}/elsewhere",
        held=f"{at} IdentityAgent {socket}",
    )
    with subprocess.Popen(["ssh-agent", "-D", "-a", socket], stdout=subprocess.DEVNULL) as agent:
        try:
            assert wait_until(socket.exists, 30)
            subprocess.run(["ssh-add", "-q", key], env={"SSH_AUTH_SOCK": socket}, check=True)
            assert [output_on(lab, host, "id -un") for host in ("beside", "held")] == ["pi", "pi"]
        finally:
            agent.terminate()
    certificate.rename(lab.folder / "elsewhere")
    assert output_on(lab, "named", "id -un") == "pi"


def test_a_hosts_certificate_is_judged_as_ssh_judges_it(lab):
    authority, stranger = make_key(lab.folder / "ca"), make_key(lab.folder / "stranger")
    board = lab.add("pi", known=False, sshd="HostCertificate /run/board/host_ed25519-cert.pub")
    lab.known_hosts.write_text(f"@cert-authority * {public_key(authority)}\n")
    for signer, options, is_sound in [
        (authority, ["-n", board.address], True),
        (authority, ["-n", "another"], False),
        (authority, ["-n", board.address, "-V", "20200101:20200102"], False),
        (stranger, ["-n", board.address], False),
    ]:
        sign(signer, board.host_keys[0], "-h", *options)  # sshd reads it anew for each connection
        by_ssh = subprocess.run(
            ["ssh", "-F", lab.ssh_config, "-oBatchMode=yes", "pi", "true"], capture_output=True
        )
        assert (by_ssh.returncode == 0) == is_sound
        if is_sound:
            assert output_on(lab, "pi", "id -un") == "pi"
        else:
            with pytest.raises(NodeError, match="is not known"):
                output_on(lab, "pi", "true")


@pytest.mark.parametrize("sessions", [1, 2])
def test_commands_run_side_by_side_however_few_sessions_sshd_allows(lab, sessions):
    lab.add("gate", sshd="MaxSessions 0")
    board = lab.add("pi", behind="gate", sshd=f"MaxSessions {sessions}")
    wait_for_all = "touch {}; until [ $(ls | wc -l) = 4 ]; do sleep 0.05; done"
    with shell_on(lab, "pi") as shell, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda n: shell.run(wait_for_all.format(n)).status, range(4))) == [0] * 4
        assert [shell.run("true").status for _ in range(10)] == [0] * 10
    assert board.console().count("Accepted") <= 4 // sessions + 1
    with pytest.raises(NodeError, match="Raise MaxSessions"):
        output_on(lab, "gate", "true")


def test_an_sshd_that_renews_keys_and_asks_for_signs_of_life_cuts_nothing(lab):
    lab.add(
        "pi",
        sshd="RekeyLimit 256K\nClientAliveInterval 1\nClientAliveCountMax 30\n"
        "Ciphers aes128-ctr\nKexAlgorithms curve25519-sha256",
    )
    text = os.urandom(2_000_000).hex()
    with shell_on(lab, "pi") as shell:
        assert shell.run("cat; sleep 1.5", [text.encode()]) == (0, text, "")


def test_what_sshd_or_a_proxy_refuses_is_named(lab):
    lab.add("gate", sshd="AllowTcpForwarding no")
    board = lab.add("far", behind="gate")
    lab.add("strict", sshd="Ciphers chacha20-poly1305@openssh.com")
    lab.add("twice", sshd="PasswordAuthentication yes\nAuthenticationMethods publickey,password")
    add_hosts(lab, piped=f" HostName {board.address}\n ProxyCommand no-such-proxy %h")
    for host, remedy in [
        ("twice", r"more than a key \(password\)"),
        ("far", "AllowTcpForwarding"),
        ("strict", "shares no algorithm.*aes256-gcm"),
        ("piped", "ProxyCommand says.*no-such-proxy: not found"),
    ]:
        with pytest.raises(NodeError, match=remedy):
            output_on(lab, host, "true")
