"""Questions about a process that may end while it is asked."""

from contextlib import suppress

import psutil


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
