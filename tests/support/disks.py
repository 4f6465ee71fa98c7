"""A small file system, to fill or to make read-only."""

import subprocess
from contextlib import contextmanager

from harness.requirements import require


@contextmanager
def small_disk(folder, size="1m"):
    require("mount", root=True)
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "card", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
