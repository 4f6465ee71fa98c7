"""`down`, from a later process, removes everything."""

import os
import signal
import subprocess
import sys

import pytest

from emulation.commands import EmulationError
from emulation.linux.process import Process, wait_until
from emulation.processes import Processes, as_stored
from emulation.site import Site
from emulation.state_files import write_state
from tests.support.sites import answers_ping, leftovers, require_containers

# Kills itself just after it has started its nth program.
UP = """
import itertools, os, signal, subprocess, sys
from pathlib import Path
from emulation.containers.bundle import Machine
from emulation.network.relay import Passage
from emulation.shaping.shape import Shape
from emulation.site import Site

started, start = itertools.count(1), subprocess.Popen.__init__
def counted(*arguments, **options):
    start(*arguments, **options)
    if next(started) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
subprocess.Popen.__init__ = counted

site = Site(Path(sys.argv[1]))
site.up({name: Machine(name, cpus=1) for name in "ab"}, {("a", "b"): Shape(0.01)}, namespaces=["c"])
site.open_passage("out", Passage(site.hub.host_address, 0, "127.0.0.1", 9))
"""
DOWN = "import sys, pathlib, emulation.site; emulation.site.Site(pathlib.Path(sys.argv[1])).down()"


@pytest.fixture
def folder(tmp_path):
    require_containers()
    yield tmp_path / "site"
    Site(tmp_path / "site").down()


def up(folder, killed_after=0):
    """Every process that it starts inherits a mark in its PATH."""
    marked = {**os.environ, "PATH": f"{os.environ['PATH']}:{folder}"}
    return subprocess.run([sys.executable, "-S", "-c", UP, folder, str(killed_after)], env=marked).returncode


def assert_nothing_is_left(folder, token):
    def left():
        return leftovers(token, lambda process: str(folder) in process.environ().get("PATH", ""))

    wait_until(lambda: not left(), 60)  # An `ip` that had begun may still be ending.
    assert left() == [] and not folder.exists()


def test_down_after_a_kill_at_every_step_of_up(folder):
    for step in range(1, 100):
        status = up(folder, killed_after=step)
        token = Site(folder).hub.layout.token
        if status == 0:
            break
        assert status == -signal.SIGKILL
        Site(folder).down()
        assert_nothing_is_left(folder, token)
    assert 20 < step < 99


@pytest.mark.parametrize("step", [6, 15, 24])
def test_up_goes_on_after_a_kill(folder, step):
    assert up(folder, killed_after=step) == -signal.SIGKILL
    assert up(folder) == 0
    site = Site(folder)
    assert answers_ping(site, "a", site.hub.address("b"))
    token = site.hub.layout.token
    site.down()
    assert_nothing_is_left(folder, token)


def test_down_from_another_network_namespace(folder):
    assert up(folder) == 0
    token = Site(folder).hub.layout.token
    assert len(leftovers(token, lambda process: False)) >= 3
    subprocess.run(["unshare", "--net", sys.executable, "-c", DOWN, folder], check=True)
    assert_nothing_is_left(folder, token)


def test_a_process_that_only_has_a_listed_id_is_left_alone(tmp_path):
    with subprocess.Popen(["sleep", "60"], start_new_session=True) as stranger:
        write_state(tmp_path / "hub.json", as_stored(Process.of(stranger.pid)._replace(boot="earlier")))
        Processes(tmp_path).stop_all()
        assert stranger.poll() is None
        stranger.kill()


def test_state_of_a_newer_release_is_refused(tmp_path):
    (tmp_path / "layout.json").write_text('{"format": 2, "content": {}}')
    with pytest.raises(EmulationError, match="newer release"):
        Site(tmp_path)
