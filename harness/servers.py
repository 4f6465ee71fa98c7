"""Servers that run as processes."""

import subprocess
from contextlib import contextmanager

from harness.ports import is_listening
from harness.waiting import wait_for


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
