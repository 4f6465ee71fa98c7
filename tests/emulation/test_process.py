"""The one way in which the emulator and provisioning know a process."""

import signal
import subprocess
import sys

import psutil
import pytest

from emulation.linux.process import Process, start_detached, wait_until
from emulation.processes import Processes

FIRST_THREAD_ENDS = """
import ctypes, threading
threading.Thread(target=threading.Event().wait).start()
ctypes.CDLL(None).pthread_exit(None)
"""


def becomes_a_zombie(pid):
    return wait_until(lambda: psutil.Process(pid).status() == psutil.STATUS_ZOMBIE, 60)


def test_a_zombie_has_ended():
    with subprocess.Popen(["true"]) as child:
        assert becomes_a_zombie(child.pid)
        assert not Process.of(child.pid).is_alive()


def test_a_zombie_whose_other_thread_runs_is_alive_and_is_stopped(tmp_path):
    with subprocess.Popen([sys.executable, "-c", FIRST_THREAD_ENDS], start_new_session=True) as child:
        try:
            processes = Processes(tmp_path)
            processes.adopt("relay", Process.of(child.pid))
            assert becomes_a_zombie(child.pid)
            assert processes.find("relay") == Process.of(child.pid)
            processes.stop("relay")
            assert child.poll() == -signal.SIGKILL
        finally:
            child.kill()


def test_a_process_that_could_not_be_remembered_does_nothing(tmp_path):
    started = []

    def remember(process):
        started.append(process)
        raise OSError("the disk is full")

    with (tmp_path / "log").open("wb") as log, pytest.raises(OSError, match="full"):
        start_detached(["touch", str(tmp_path / "ran")], log, remember)
    assert wait_until(lambda: not started[0].is_alive(), 60)
    assert not (tmp_path / "ran").exists()
