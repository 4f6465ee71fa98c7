"""Choosing libraries for other platforms, with real pip against an index on loopback."""

import functools
import http.server
import io
import os
import sys
import tarfile
import threading
import zipfile

import pytest

from orchestrator.provision.deploy.plan import plan
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.on_node import survey, uploads
from orchestrator.provision.on_node.agent import Health
from orchestrator.provision.on_node.home import Release
from orchestrator.provision.on_node.survey import facts, interpreter_machine
from orchestrator.provision.packages import wheels
from orchestrator.provision.packages.bundles import Bundle, library_bundle
from orchestrator.provision.packages.libraries import Member
from orchestrator.provision.packages.platforms import Platform
from orchestrator.provision.packages.wheels import (
    NotOnThisMachine,
    Requirement,
    Wish,
    select,
    select_gpu_build,
)
from orchestrator.provision.shell import LocalShell, NodeError, NodeShell
from tests.support.testbeds import write_wheel

JETPACK_4 = Platform("3.8.0", "aarch64", "2.27")
PI_32_BIT = Platform("3.9.2", "armv7l", "2.31")


def versions(wish, **options):
    selection = select(wish, print, **options)
    return {name: library.version for name, library in selection.libraries.items()}, selection.missing


@pytest.fixture
def needs(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return lambda *lines: monkeypatch.setattr(wheels, "agent_requirements", lambda: map(Requirement, lines))


@pytest.fixture
def index(tmp_path, monkeypatch):
    """pip's own index, which has nothing, beside another that serves `tmp_path/extra`."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        for name in [name for name in os.environ if name.startswith("PIP_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_NO_CACHE_DIR", "1")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{server.server_port}/empty")
        yield f"http://127.0.0.1:{server.server_port}/extra"
        server.shutdown()


@pytest.mark.parametrize(
    ("elf_machine", "kernel", "expected"),
    [(40, "aarch64", "armv7l"), (40, "armv6l", "armv6l"), (183, "aarch64", "aarch64"), (3, "x86_64", "i686")],
)
def test_the_interpreter_decides_the_machine_not_the_kernel(elf_machine, kernel, expected):
    assert interpreter_machine(bytes(18) + elf_machine.to_bytes(2, "little"), kernel) == expected


def test_the_newest_wheel_that_fits_python_machine_and_glibc_is_chosen(needs, tmp_path):
    folder = tmp_path / "wheels"
    write_wheel(
        folder, "fast", "1", "cp38-cp38-manylinux2014_aarch64", 'Requires-Dist: old; python_version<"3.9"'
    )
    write_wheel(folder, "fast", "2", "cp38-cp38-manylinux_2_28_aarch64")
    write_wheel(folder, "fast", "3", "cp39-cp39-manylinux2014_aarch64")
    write_wheel(folder, "fast", "4", "cp38-cp38-manylinux2014_x86_64")
    write_wheel(folder, "old", "2.1")
    write_wheel(folder, "old", "2.2", fields="Requires-Python: >=3.9")
    needs("fast")
    assert versions(Wish(JETPACK_4, folder=folder)) == ({"fast": "1", "old": "2.1"}, {})

    (folder / "old-3-py3-none-any.whl").write_text("cut short")
    with pytest.raises(NodeError, match=r"old-3-py3-none-any\.whl is not a valid wheel"):
        versions(Wish(JETPACK_4, folder=folder))


@pytest.mark.parametrize(
    ("core", "requires", "expected"),
    [("numpy.core", ">=1.21", "1.26.4"), ("numpy._core", ">=1.21", "2.2"), ("numpy._core", "<1.25", "1.24")],
)
@pytest.mark.parametrize("build", ["onnxruntime", "onnxruntime_gpu"])
def test_an_onnxruntime_is_given_a_numpy_that_it_can_load(needs, tmp_path, build, core, requires, expected):
    tag = "cp310-cp310-linux_aarch64"  # as NVIDIA's
    write_wheel(tmp_path, build, "1.20.0", tag, f"Requires-Dist: numpy{requires}")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl")), "a") as wheel:
        wheel.writestr("onnxruntime/capi/onnxruntime_pybind11_state.so", f"\0{core}._multiarray_umath\0")
    for version in "1.24", "1.26.4", "2.2":
        write_wheel(tmp_path, "numpy", version, "cp310-cp310-manylinux2014_aarch64")
    needs("numpy", "onnxruntime")
    wish = Wish(Platform("3.10.12", "aarch64", "2.35"), folder=tmp_path)
    choice = (select if build == "onnxruntime" else select_gpu_build)(wish, print, download=False)
    assert choice.libraries["numpy"].version == expected


def test_an_extra_index_fills_the_cache_and_then_no_network_is_needed(needs, index, tmp_path, monkeypatch):
    write_wheel(tmp_path / "extra/numpy", "numpy", "1.26", "cp39-cp39-linux_armv7l")
    needs("onnxruntime", "numpy")
    wish = Wish(PI_32_BIT, index=index)
    with pytest.raises(NotOnThisMachine):
        versions(wish, download=False)
    found, missing = versions(wish)
    assert found == {"numpy": "1.26"} and "wheel_index" in missing["onnxruntime"]
    assert versions(wish, download=False) == (found, missing)


def test_being_offline_is_not_taken_for_the_lack_of_a_wheel(needs, index, monkeypatch):
    monkeypatch.setenv("PIP_INDEX_URL", "http://127.0.0.1:1/")
    needs("numpy", "onnxruntime")
    assert all("online" in why for why in versions(Wish(PI_32_BIT))[1].values())
    with pytest.raises(NotOnThisMachine):
        versions(Wish(PI_32_BIT), download=False)


def test_installed_libraries_serve_a_node_like_this_machine(needs):
    needs("msgpack")
    selection = select(Wish(Platform.of(facts())), print, download=False)
    packed = b"".join(library_bundle(list(selection.libraries.values())).chunks(compressed=True))
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        assert "msgpack/__init__.py" in archive.getnames()


def test_a_bundle_arrives_whole_or_not_at_all(needs, tmp_path):
    def receive(chunks):
        tool = NodeTool(NodeShell("here", LocalShell()), sys.executable)
        tool.sending(chunks).call(uploads.receive, str(tmp_path / "home"), "new", durable=True)

    whole = b"".join(Bundle("sound", lambda: [Member("a", b"1"), Member("b/c", bytes(5000))]).chunks(False))
    straying = Bundle("straying", lambda: [Member("a/../../../outside", b"")]).chunks(False)
    for chunks in [whole[:1024]], [whole[:3000]], [], straying:
        with pytest.raises(NodeError, match=r"cut short|not a regular file"):
            receive(chunks)
        assert [path.name for path in (tmp_path / "home").rglob("*")] == ["bundles"]
    receive([whole])
    assert (tmp_path / "home/bundles/new/b/c").read_bytes() == bytes(5000)


RELEASE = Release("r1", ["agent-1", "libraries-1"], "t1", 8470)
SETTLED = {"release": RELEASE, "bundles": RELEASE.bundles, "pid": 7, "health": Health("r1", True, 0, 1, 0)}


@pytest.mark.parametrize(
    ("change", "steps"),
    [
        ({}, ""),
        ({"pid": None}, "start the agent"),
        ({"health": None}, "restart the agent, which does not respond"),
        ({"release": RELEASE._replace(name="r0")}, "restart the agent with new settings"),
        ({"bundles": ["libraries-1"]}, "push the agent; try an inference; restart the agent with new code"),
        ({"release": None, "pid": None}, "try an inference; start the agent"),
    ],
)
def test_a_plan_holds_only_what_is_needed(tmp_path, change, steps):
    found = survey.read(str(tmp_path), "testbed", None)._replace(**SETTLED | change)
    assert "; ".join(plan(found, RELEASE).steps()) == steps
