"""Deploy, run, reboot and purge on Debian for arm64, judged by that machine's own tools."""

import json

import pytest

from harness.command import write_yaml
from harness.waiting import wait_until
from tests.support.testbeds import CONTENT, curl

pytestmark = [pytest.mark.systems, pytest.mark.timeout(3000)]
SERIAL = "10000000e3b0c442"
PATIENCE = 600
# Logs aside, and what each boot makes anew. A file's time shows any change to it.
FILES = r"""
find / -xdev \( -path /var/log -o -name 'systemd-private-*' -o -name random-seed -o -path /proc \) -prune \
    -o -type f -printf '%p %U %m %s %T@\n' -o -printf '%p %U %m %l\n'
"""
REFUSE_LINGERING = """\
polkit.addRule(function (action, subject) {
    if (/linger$/.test(action.id) && subject.isInGroup("refused")) return polkit.Result.NO;
});
"""


@pytest.fixture(scope="module")
def board(machines):
    machine = machines(serial=SERIAL)
    machine.sudo(
        f"cat > /etc/polkit-1/rules.d/10-tests.rules <<'END'\n{REFUSE_LINGERING}END\ngroupadd refused"
    )
    return machine


def add_user(board, name, groups=""):
    board.sudo(f"useradd --create-home --shell /bin/bash --groups '{groups}' {name}")
    return name


def systemctl(user, words):
    if user == "root":
        return f"systemctl {words}"
    return f"XDG_RUNTIME_DIR=/run/user/$(id -u {user}) setpriv --reuid {user} systemctl --user {words}"


def lingers(board, user):
    return board.sudo(f"loginctl show-user {user} --value -p Linger || true") == "yes\n"


def traces(board, user):
    """All that a deploy could leave behind."""
    units = systemctl(user, "list-units --all --plain --no-legend 'edgebed*'")
    found = board.sudo(
        f"{FILES}\n{units} || true\npgrep -af 'agent[_]node' || true\ncrontab -lu {user} || true"
    )
    return {*found.splitlines(), f"lingers: {lingers(board, user)}"}


def assert_purge_restores(made, board, user, before):
    made.command("down", "--purge")
    assert sorted(traces(board, user) ^ before) == []


def comes_back_with_its_cache(board, url, user):
    assert curl(f"{url}/clip")[1] == CONTENT
    assert curl(f"{url}/clip") == ("local", CONTENT)
    board.reboot()
    assert wait_until(lambda: curl(f"{url}/clip")[1], PATIENCE)
    assert curl(f"{url}/clip") == ("local", CONTENT)
    logins = board.sudo("journalctl --boot --unit ssh --grep Accepted --output cat").splitlines()
    assert len(logins) == 1, "someone logged in before this look"
    assert board.sudo("ps -o user= -p $(pgrep -f 'agent[_]node')").split() == [user]


def run_policies(made, command, folder):
    playbook = {"workload": {"zipf": {"requests": 220}}, "policies": ["lru", "maac"], "pace": "lockstep"}
    made.command(command, write_yaml(folder.with_suffix(".yaml"), playbook), "--out", folder, "--no-report")
    return json.loads((folder / "summary.json").read_text())["runs"]


def test_the_machine_has_the_serial_number_and_address_that_it_was_given(board):
    found = board.sudo("uname -m; cat /sys/class/net/eth0/address /proc/device-tree/serial-number")
    assert found.split() == ["aarch64", board.mac, f"{SERIAL}\0"]


@pytest.mark.parametrize("user", ["root", "plain"])
def test_from_deploy_through_a_run_a_crash_and_a_reboot_to_purge(board, bed, tmp_path, user):
    if user != "root":
        add_user(board, user)
    before = traces(board, user)
    made = bed({"pi": board.node(user, cache="40KiB", onnxruntime=False)})
    for number in range(60):
        (made.path.parent / f"files/{number}").write_bytes(bytes([number]) * (1000 + 20 * number))
    node = made.deploy()["pi"]
    assert (node["autostart"], node["provider"], node["warnings"]) == ("systemd", "numpy", [])
    assert lingers(board, user) == (user != "root")

    heuristic, learner = run_policies(made, "run", tmp_path / "live")
    simulated, _ = run_policies(made, "simulate", tmp_path / "simulated")
    assert (heuristic["status"], learner["status"]) == ("complete", "complete")
    assert heuristic["requests"] == simulated["requests"]
    assert learner["updates"] > 0 and learner["nodes"]["pi"]["provider"] == "numpy"

    url, show = node["url"], systemctl(user, "show --value 'edgebed-*' -p")
    board.sudo(f"kill -KILL $({show} MainPID)")
    assert wait_until(lambda: curl(f"{url}/clip")[1] == CONTENT, PATIENCE)
    assert board.sudo(f"{show} NRestarts") == "1\n"

    comes_back_with_its_cache(board, url, user)
    assert made.status()["nodes"]["pi"]["state"] == "running"
    assert_purge_restores(made, board, user, before)


def test_lingering_that_was_on_is_left_on(board, bed, slim):
    user = add_user(board, "stays")
    board.sudo(f"loginctl enable-linger {user}")
    before = traces(board, user)
    made = bed({"pi": board.node(user, **slim)})
    assert made.deploy()["pi"]["autostart"] == "systemd"
    assert_purge_restores(made, board, user, before)
    assert lingers(board, user)


def test_lingering_ends_with_the_last_of_a_users_testbeds(board, bed, slim):
    user = add_user(board, "twice")
    before = traces(board, user)
    first, second = (bed({"pi": board.node(user, port=port, **slim)}) for port in (8471, 8472))
    assert [made.deploy()["pi"]["autostart"] for made in (first, second)] == ["systemd", "systemd"]
    first.command("down", "--purge")
    assert lingers(board, user)
    assert_purge_restores(second, board, user, before)


def test_cron_starts_the_agent_of_a_user_who_may_not_linger(board, bed, slim):
    user = add_user(board, "denied", "refused")
    before = traces(board, user)
    made = bed({"pi": board.node(user, **slim)})
    node = made.deploy()["pi"]
    assert node["autostart"] == "cron" and not lingers(board, user)
    comes_back_with_its_cache(board, node["url"], user)
    assert_purge_restores(made, board, user, before)


def test_a_change_of_method_leaves_only_the_new_one(board, bed, slim):
    user = add_user(board, "changes", "refused")
    before = traces(board, user)
    made = bed({})

    def redeploy(cache):
        method = made.write({"pi": board.node(user, cache=cache, **slim)}).deploy()["pi"]["autostart"]
        starters = board.sudo(f"find /home/{user} -name 'edgebed-*.service'; crontab -lu {user} || true")
        return method, starters.count(".service"), starters.count("@reboot")

    assert redeploy("1MB") == ("cron", 0, 1)
    board.sudo(f"loginctl enable-linger {user}")
    assert redeploy("2MB") == ("systemd", 2, 0)  # the unit, and the link that enables it
    board.sudo(f"loginctl disable-linger {user}")
    assert redeploy("3MB") == ("cron", 0, 1)
    assert_purge_restores(made, board, user, before)


def test_a_user_with_neither_lingering_nor_cron_is_warned(board, bed, slim):
    user = add_user(board, "barred", "refused")
    board.sudo(f"echo {user} > /etc/cron.deny")
    before = traces(board, user)
    made = bed({"pi": board.node(user, **slim)})
    node = made.deploy()["pi"]
    assert node["autostart"] is None and "will not come back after a reboot" in " ".join(node["warnings"])
    assert curl(f"{node['url']}/clip") == ("origin", CONTENT)
    assert_purge_restores(made, board, user, before)


def test_a_copy_of_a_whole_card_is_known_by_its_serial_number(board, machines, bed, slim):
    """The copy has the original's host key, host name and machine id."""
    made = bed({"one": board.node("root", **slim)})
    made.deploy()
    board.sudo("sync")
    board.power_off()
    copy = machines(serial="10000000aaaaaaaa", card=board)
    board.power_on()
    log = "cat /root/.edgebed/*/agent.log"
    assert wait_until(lambda: "deployed in another board, as node one" in copy.sudo(log), PATIENCE)
    assert wait_until(lambda: copy.sudo(systemctl("root", "is-active 'edgebed-*' || true")) != "active\n", 60)

    made.write(
        {"one": board.node("root", **slim, neighbours=[]), "two": copy.node("root", **slim, neighbours=[])}
    )
    assert made.deploy()["two"]["steps"][0] == "stop an agent that is not this node's"
    leftovers = "pgrep -f 'agent[_]node' || true; find /etc/systemd/system -maxdepth 1 -name 'edgebed-*'"
    assert len(copy.sudo(leftovers).splitlines()) == 2
    made.command("down", "--purge")
    assert copy.sudo(f"{leftovers}; find /root -name .edgebed") == ""
