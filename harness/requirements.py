import os
import shutil

import pytest


def require(*programs, root=False):
    """Skip, saying why, unless this machine has what the test needs."""
    if root and os.geteuid() != 0:
        pytest.skip("needs root")
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
    missing = [program for program in programs if not shutil.which(program, path=search)]
    if missing:
        pytest.skip(f"needs {', '.join(missing)}")
