"""The installer, with the real apt, dpkg and systemctl, on an overlay of this machine that is thrown away."""

import hashlib
import re
import shutil
import subprocess

import pytest

from harness.requirements import require
from tests.support.workstation import PROJECT

_ENTER = """\
set -e
mount -t tmpfs layers layers; mkdir layers/upper layers/work layers/root; cd layers
mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root
for folder in dev proc; do mount --rbind /$folder root/$folder; done
mount --bind .. root/mnt
exec chroot root sh -ec "$1"
"""
# apt knows only our packages, dpkg none, and the programs under trial are gone.
_FRESH = """\
cd /mnt; export PATH=/usr/sbin:/usr/bin:/sbin:/bin
rm -rf /etc/apt/sources.list.d/* /etc/apt/apt.conf.d/* /var/lib/apt/lists/* /var/lib/dpkg/info/*.list
rm -f /usr/*bin/runc /usr/sbin/policy-rc.d /usr/sbin/mosquitto /usr/sbin/nginx
rm -f /etc/init.d/mosquitto /etc/init.d/nginx
find /etc/systemd /lib/systemd -name mosquitto.service -delete -o -name nginx.service -delete
: >/var/lib/dpkg/status; : >/var/lib/dpkg/triggers/File
echo 'deb [trusted=yes] file:/mnt/repository ./' >/etc/apt/sources.list
echo 'APT::Sandbox::User "root";' >/etc/apt/apt.conf.d/sandbox
apt-get update -qq
have() { apt-get install -y -qq "$@" >/dev/null 2>&1; }
"""
_UNIT = "[Service]\nExecStart=/bin/true\n[Install]\nWantedBy=multi-user.target\n"
_PROGRAM = "#!/bin/sh\n"
# By name: the fields of its control file, its files, and what it runs once it is installed.
PACKAGES = {
    "runc": ("", {"usr/sbin/runc": _PROGRAM}, ""),
    "containerd.io": ("Provides: runc\nConflicts: runc\n", {"usr/bin/runc": _PROGRAM}, ""),
    "docker-ce": ("Depends: containerd.io\n", {}, ""),
    "rival-broker": ("Conflicts: mosquitto\n", {}, ""),
    "mosquitto": (
        "",
        {"usr/sbin/mosquitto": _PROGRAM, "lib/systemd/system/mosquitto.service": _UNIT},
        "systemctl enable mosquitto.service; /usr/sbin/policy-rc.d mosquitto start && touch /started",
    ),
    "nginx-common": ("", {"lib/systemd/system/nginx.service": _UNIT}, "systemctl enable nginx.service"),
    "nginx-light": ("Depends: nginx-common\n", {"usr/sbin/nginx": _PROGRAM}, ""),
}


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """Runs a script on a fresh one."""
    require("apt-get", "dpkg-deb", "systemctl", "chroot", root=True)
    folder = tmp_path_factory.mktemp("installer")
    for name in ("layers", "repository"):
        (folder / name).mkdir()
    shutil.copytree(PROJECT / "scripts", folder / "scripts")
    (folder / "repository/Packages").write_text("\n".join(_build(folder, name) for name in PACKAGES))

    def run(script):
        command = ["unshare", "--mount", "--net", "sh", "-c", _ENTER, "enter", _FRESH + script]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def _build(folder, name):
    """Returns its entry in the repository's index."""
    fields, files, after = PACKAGES[name]
    control = f"Package: {name}\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n{fields}"
    tree, archive = folder / "trees" / name, folder / "repository" / f"{name}.deb"
    for path, text in {
        **files,
        "DEBIAN/control": control,
        "DEBIAN/postinst": f"#!/bin/sh\n{after}\ntrue",
    }.items():
        (tree / path).parent.mkdir(parents=True, exist_ok=True)
        (tree / path).write_text(text)
        (tree / path).chmod(0o755)
    (tree / "DEBIAN").chmod(0o755)
    subprocess.run(["dpkg-deb", "-Znone", "--build", tree, archive], check=True, capture_output=True)
    digest = hashlib.sha256(archive.read_bytes()).hexdigest()
    return f"{control}Filename: ./{archive.name}\nSize: {archive.stat().st_size}\nSHA256: {digest}\n"


INSTALLED = "dpkg-query -W -f '${db:Status-Status}:${Package}\\n'"


def test_dockers_runc_is_taken_for_what_it_is(machine):
    said = machine(
        "have docker-ce; apt-get install --simulate runc\n"
        f"scripts/install-system-packages mosquitto --containers runc; {INSTALLED}"
    )
    assert "Remv docker-ce" in said  # as asking for the package would
    assert "Installing system packages: mosquitto\n" in said
    assert all(f"\ninstalled:{name}\n" in said for name in ("docker-ce", "containerd.io", "mosquitto"))


def test_where_apt_would_remove_a_package_nothing_is_done_and_it_is_named(machine):
    said = machine(f"have rival-broker; ! scripts/install-system-packages mosquitto runc 2>&1; {INSTALLED}")
    assert "apt would have to remove: rival-broker" in said and "apt-get install --simulate" in said
    assert [line for line in said.splitlines() if line.startswith("installed:")] == ["installed:rival-broker"]


def test_a_new_service_is_neither_started_nor_enabled_and_the_users_own_stays_enabled(machine):
    said = machine(
        "have nginx-common; scripts/install-system-packages mosquitto nginx-light >/dev/null\n"
        "systemctl is-enabled mosquitto nginx || true\n"
        "ls /started /usr/sbin/policy-rc.d /usr/sbin/nginx || true"
    )
    assert said.split() == ["disabled", "enabled", "/usr/sbin/nginx"]


def test_systems_adds_its_own_list_to_that_of_the_tests(machine):
    said = machine(
        "mkdir -p /trial/tests /trial/.venv/bin; cp -r scripts /trial; cd /trial; rm scripts/prepare/*\n"
        "touch pyproject.toml constraints.txt '.venv/installed-4294967295[test]'\n"
        "cp /bin/true .venv/bin/pip\n"
        "echo 'docker-ce  # why' >tests/system-packages.txt; echo nginx-light >tests/systems-packages.txt\n"
        "cp /bin/true /usr/bin/runc; scripts/install --tests; scripts/install --systems"
    )
    assert re.findall("Installing system packages: (.*)", said) == ["mosquitto docker-ce", "nginx-light"]
