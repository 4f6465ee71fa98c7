"""pip and apt. Each index is still fresh when it changes, so only their own directives show the change."""

import gzip
import hashlib
import os
import sys
import time
from email.utils import formatdate

from harness.requirements import require
from tests.real_traffic.edge import DAY, run_client
from tests.support.testbeds import write_wheel

AGES = {"1.0": DAY, "2.0": DAY / 2}  # by version
PAYLOAD = 1_500_000  # more than a slice


def _sha256(content):
    return hashlib.sha256(content).hexdigest()


def _assert_downloads(edge, download, path, content):
    """Through a, and then through b, which must get it from a. `download` takes a URL and a folder."""
    name = path.rpartition("/")[2]
    for node, url in {"a": edge.a, "b": edge.b}.items():
        folder = edge.folder / f"{name}-through-{node}"
        folder.mkdir()
        download(url, folder)
        assert {file.name: _sha256(file.read_bytes()) for file in folder.iterdir()} == {
            name: _sha256(content)
        }
        if node == "a":
            edge.await_directory()
    assert [(each.node, each.source) for each in edge.exchanges(path)] == [("a", "origin"), ("b", "peer")]


def download_with_pip(edge, _film):
    def download(url, folder):
        pip = [sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check", "--no-cache-dir"]
        options = ["--index-url", f"{url}/pip/simple", "--dest", folder, "--retries", "0", "--timeout", "120"]
        run_client(*pip, "download", *options, "sample", env={"PIP_CONFIG_FILE": os.devnull})

    links = ""
    for version, age in AGES.items():
        write_wheel(edge.folder / "wheels", "sample", version, source=f"# {os.urandom(PAYLOAD // 2).hex()}")
        (wheel,) = (edge.folder / "wheels").glob(f"sample-{version}-*")
        path = f"/pip/files/{wheel.name}"
        content = edge.publish(path, wheel.read_bytes(), age)
        links += f'<a href="{path}#sha256={_sha256(content)}">{wheel.name}</a>\n'
        edge.publish("/pip/simple/sample/index.html", f"<!DOCTYPE html>\n{links}".encode(), age)
        _assert_downloads(edge, download, path, content)


def _publish_repository(edge, version, age):
    """A flat repository with one package. Returns the package's path and content."""
    tree, name = edge.folder / f"deb-{version}", f"sample_{version}_all.deb"
    control = (
        f"Package: sample\nVersion: {version}\nArchitecture: all\nMaintainer: nobody\nDescription: noise\n"
    )
    (tree / "DEBIAN").mkdir(parents=True)
    (tree / "DEBIAN").chmod(0o755)
    (tree / "DEBIAN/control").write_text(control)
    (tree / "noise").write_bytes(os.urandom(PAYLOAD))
    run_client("dpkg-deb", "-Znone", "--build", tree, edge.folder / name)
    package = edge.publish(f"/apt/{name}", (edge.folder / name).read_bytes(), age)
    entry = f"{control}Filename: {name}\nSize: {len(package)}\nSHA256: {_sha256(package)}\n".encode()
    indexes = {"Packages": entry, "Packages.gz": edge.publish("/apt/Packages.gz", gzip.compress(entry), age)}
    release = f"Date: {formatdate(time.time() - age, usegmt=True)}\nSHA256:\n"
    release += "".join(f" {_sha256(index)} {len(index)} {file}\n" for file, index in indexes.items())
    edge.publish("/apt/Release", release.encode(), age)
    return f"/apt/{name}", package


def _private_apt(root, url):
    """The environment of an apt that reads and writes only under `root`."""
    for folder in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists", "var/cache/apt"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    (root / "status").touch()
    (root / "etc/apt/sources.list").write_text(f"deb [trusted=yes] {url}/apt/ /\n")
    settings = {
        "Dir": root,
        "Dir::State::status": root / "status",
        "APT::Sandbox::User": "root",  # the user _apt cannot enter a test's folder
        "APT::Update::Error-Mode": "any",
        "Acquire::Retries": 0,
    }
    (root / "apt.conf").write_text("".join(f'{name} "{value}";\n' for name, value in settings.items()))
    return {"APT_CONFIG": str(root / "apt.conf")}


def download_with_apt(edge, _film):
    require("apt-get", "dpkg-deb")

    def download(url, folder):
        environment = _private_apt(edge.folder / f"apt-{url.rpartition(':')[2]}", url)
        for command in (["update"], ["update"], ["download", "sample"]):
            run_client("apt-get", *command, env=environment, cwd=folder)

    for version, age in AGES.items():
        _assert_downloads(edge, download, *_publish_repository(edge, version, age))
    for node in "ab":
        assert [each.status for each in edge.exchanges("/apt/Release", node) if each.status != 404] == [
            200,
            304,
        ] * 2
