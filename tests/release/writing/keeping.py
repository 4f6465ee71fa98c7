"""Puts what a release wrote into its folder of fixtures."""

import json
import shutil
import tarfile
from fnmatch import fnmatch

# Private keys, this machine's accounts, and what is large and can be made again.
LEFT_OUT = ("*.key", "*_key", "*/etc/passwd", "*/etc/shadow", "*/etc/sshd_config", "*/__pycache__")
LEFT_OUT += ("*/layers", "*/lower", "*/runc")
# Boards and containers mount a /proc of their own, and so record this machine's true boot id.
LEFT_OUT += ("*/.edgebed/*/agent.pid",)


def keep_expected(target, name, content):
    (target / "expected" / f"{name}.json").write_text(json.dumps(content) + "\n")


def keep_folder(target, folder):
    shutil.copytree(folder, target / folder.name)


def keep_archive(target, name, paths, left_out=()):
    """An archive keeps modes and links, and keeps released code from formatters and renames."""

    def anonymous(member):
        if not any(fnmatch(member.name, pattern) for pattern in (*LEFT_OUT, *left_out)):
            return member.replace(uid=0, gid=0, uname="", gname="", deep=False)
        return None

    with tarfile.open(target / f"{name}.tar.xz", "w:xz", format=tarfile.GNU_FORMAT) as archive:
        for path in paths:
            archive.add(path, filter=anonymous)
