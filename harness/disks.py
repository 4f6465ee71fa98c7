"""A small file system, to fill or to make read-only."""

import errno
import os
import subprocess
import tempfile
import threading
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


@contextmanager
def kept_full(folder):
    """Keeps filling, because whatever is deleted meanwhile frees a little."""
    with tempfile.TemporaryFile(dir=folder) as filler:
        enough = threading.Event()

        def fill():
            while free := (disk := os.statvfs(folder)).f_bavail * disk.f_frsize:
                try:
                    os.posix_fallocate(filler.fileno(), os.fstat(filler.fileno()).st_size, -(-free // 2))
                except OSError as error:  # another writer was quicker
                    if error.errno != errno.ENOSPC:
                        raise

        def keep_filling():
            while not enough.wait(0.02):
                fill()

        fill()
        thread = threading.Thread(target=keep_filling)
        thread.start()
        try:
            yield
        finally:
            enough.set()
            thread.join()
