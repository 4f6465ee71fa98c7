"""Servers, and questions about a process that may end while it is asked."""

import subprocess
from contextlib import contextmanager, suppress

import psutil

from harness.ports import is_listening
from harness.waiting import wait_for


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def command_of(process):
    """Its arguments, or none if it has ended."""
    with suppress(psutil.NoSuchProcess):
        return process.cmdline()
    return []


def suspend_those_named(name, processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.name().startswith(name):
                process.suspend()


@contextmanager
def serving(command, port, **options):
    """Runs a server, from when it listens on the port until the block ends."""
    with subprocess.Popen(command, **options) as process:
        try:
            wait_for(lambda: is_listening(port) or process.poll() is not None)
            assert process.poll() is None, f"{command} ended with status {process.returncode}"
            yield process
        finally:
            process.terminate()
