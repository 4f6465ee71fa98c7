"""Finds the agent's libraries for a node's platform, on this machine if it can, and else with pip."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import InvalidWheelFilename, canonicalize_name, parse_wheel_filename

import agent_node
from orchestrator.provision.packages.libraries import Installed, Library, Wheel
from orchestrator.provision.packages.platforms import Platform
from orchestrator.provision.shell import NodeError
from orchestrator.provision.state import digest, user_folder

# What onnxruntime asks for besides numpy (sympy, protobuf, ...) serves only its tools.
SELF_CONTAINED = ("onnxruntime",)
GPU_BUILD = "onnxruntime-gpu"
# In pip's log. A 404 is an answer: that index does not have the library.
NO_ANSWER = r"Ignoring indexes|Could not fetch URL (?!.*: 404 )"


class NotOnThisMachine(Exception):
    """A wheel would have to be downloaded, and that was not allowed."""


@dataclass(frozen=True)
class Wish:
    platform: Platform
    onnxruntime: bool = True
    folder: Path | None = None
    index: str | None = None


@dataclass
class LibraryChoice:
    libraries: dict[str, Library] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)  # name -> why; the node may have its own


def agent_requirements(ending: str = "") -> list[Requirement]:
    """With `ending`, only the lines that end so."""
    lines = (Path(agent_node.__file__).parent / "requirements.txt").read_text(encoding="utf-8").splitlines()
    written = [line.partition("#")[0].strip() for line in lines if line.endswith(ending)]
    return [Requirement(text) for text in written if text]


def wheel_cache(platform: Platform) -> Path:
    return user_folder("XDG_CACHE_HOME", ".cache") / "wheels" / str(platform)


def select(wish: Wish, notice: Callable[[str], None], *, download: bool = True) -> LibraryChoice:
    choice = LibraryChoice()
    downloader = Downloader(wish, notice, download)
    wanted = [r for r in agent_requirements() if wish.onnxruntime or r.name != "onnxruntime"]
    waiting = deque(sorted(wanted, key=lambda r: r.name == "numpy"))  # onnxruntime decides which will do
    while waiting:
        requirement = waiting.popleft()
        name = canonicalize_name(requirement.name)
        if name in choice.libraries or name in choice.missing or not wish.platform.needs(requirement):
            continue
        if name == "numpy" and "onnxruntime" in choice.libraries:
            requirement = _numpy_for(choice.libraries["onnxruntime"], wish.platform)
        found = _obtain(requirement, wish, downloader)
        if isinstance(found, str) and name == "numpy":  # any other still runs learning policies
            found = _obtain(_agents_numpy(), wish, downloader)
        if isinstance(found, str):
            choice.missing[name] = found
            continue
        choice.libraries[name] = found
        waiting += [] if name in SELF_CONTAINED else found.requires
    return choice


def select_gpu_build(wish: Wish, notice: Callable[[str], None], *, download: bool = True) -> LibraryChoice:
    """The GPU build of onnxruntime in the wish's folder, if one fits, and the numpy that it needs."""
    build = wish.folder and _best_in(wish.folder, Requirement(GPU_BUILD), wish.platform)
    if not build:
        return LibraryChoice()
    needed = _numpy_for(build, wish.platform)
    numpy = _obtain(needed, wish, Downloader(wish, notice, download))
    if isinstance(numpy, str):
        return LibraryChoice({GPU_BUILD: build}, {str(needed): numpy})
    return LibraryChoice({GPU_BUILD: build, "numpy": numpy})


def gpu_wheels(folder: Path | None) -> list[str]:
    """File names, also of those that fit no node or are not named as a wheel must be."""
    names = sorted(path.name for path in folder.glob("*.whl")) if folder else []
    return [name for name in names if canonicalize_name(name).startswith(GPU_BUILD)]


def _agents_numpy() -> Requirement:
    return next(requirement for requirement in agent_requirements() if requirement.name == "numpy")


def _numpy_for(onnxruntime: Library, platform: Platform) -> Requirement:
    numpy = _agents_numpy()
    for requirement in onnxruntime.requires:
        if requirement.name == "numpy" and platform.needs(requirement):
            numpy.specifier &= requirement.specifier
    if onnxruntime.is_built_for_numpy_1():
        numpy.specifier &= "<2"
    return numpy


def _obtain(requirement: Requirement, wish: Wish, downloader: "Downloader") -> Library | str:
    """The library, or why there is none."""
    if library := _find(requirement, wish):
        return library
    cause = downloader.fetch(requirement)
    return _find(requirement, wish) or cause


def _find(requirement: Requirement, wish: Wish) -> Library | None:
    if wish.folder and (wheel := _best_in(wish.folder, requirement, wish.platform)):
        return wheel
    installed = Installed.find(requirement.name)
    if installed and installed.fits(requirement, wish.platform):
        return installed
    return _best_in(wheel_cache(wish.platform), requirement, wish.platform)


def _best_in(folder: Path, requirement: Requirement, platform: Platform) -> Wheel | None:
    versions = {}
    for path in sorted(folder.glob("*.whl")):
        with contextlib.suppress(InvalidWheelFilename):
            name, version, _, tags = parse_wheel_filename(path.name)
            if name == canonicalize_name(requirement.name) and not platform.tags.isdisjoint(tags):
                versions[path] = version
    for path in sorted(versions, key=versions.__getitem__, reverse=True):
        try:
            wheel = Wheel(path)
        except (OSError, ValueError, KeyError, StopIteration, zipfile.BadZipFile):
            raise NodeError(f"{path} is not a valid wheel. Remove or replace it") from None
        if wheel.fits(requirement, platform):
            return wheel
    return None


class Downloader:
    def __init__(self, wish: Wish, notice: Callable[[str], None], allowed: bool) -> None:
        self._wish = wish
        self._notice = notice
        self._allowed = allowed
        self._folder = wheel_cache(wish.platform)
        self._offline = False

    def fetch(self, requirement: Requirement) -> str:
        """Download one wheel into the cache. Returns what to say if it is still not there."""
        wanted = f"{requirement.name}{requirement.specifier}"
        # Remembered, or every deploy to a 32-bit Pi would need the network to learn it again.
        absent = self._folder / f"{requirement.name}-{digest(wanted, self._wish.index)[:8]}.absent"
        if not absent.exists() and not self._offline:
            if not self._allowed:
                raise NotOnThisMachine(wanted)
            self._notice(f"downloading {requirement.name} for {self._wish.platform}")
            done = self._pip(wanted)
            said = done.stdout + done.stderr
            answered = "No matching distribution" in said and not re.search(NO_ANSWER, said)
            if done.returncode and answered:
                absent.touch()
            self._offline = done.returncode != 0 and not answered
        if self._offline and not absent.exists():
            return (
                "pip could not reach a package index. Deploy once with this machine online, or name a "
                "folder with `wheels:`"
            )
        return "no package index has one. Name another index with `wheel_index:`, or a folder with `wheels:`"

    def _pip(self, wanted: str) -> subprocess.CompletedProcess[str]:
        platform = self._wish.platform
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            command = [sys.executable, "-m", "pip", "download", "-vv", "--no-input", "--retries=2"]
            command += ["--disable-pip-version-check", "--no-deps", "--only-binary=:all:", "--dest", scratch]
            command += ["--implementation=cp", f"--python-version={platform.python}", f"--abi={platform.abi}"]
            command += [f"--platform={tag}" for tag in platform.platform_tags]
            # Constraints pin this machine's versions, which an older board cannot have.
            environment = {**os.environ, "PIP_CONSTRAINT": os.devnull}
            if index := self._wish.index:  # it may hold a password, which a command line would show
                environment["PIP_EXTRA_INDEX_URL"] = f"{index} {os.environ.get('PIP_EXTRA_INDEX_URL', '')}"
            done = subprocess.run([*command, wanted], capture_output=True, errors="replace", env=environment)
            for wheel in Path(scratch).glob("*.whl") if done.returncode == 0 else []:
                wheel.replace(self._folder / wheel.name)
        return done
