"""What a deploy pushes to each node: chosen once for all nodes of a platform."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from orchestrator.config.nodes import Node
from orchestrator.provision.on_node.survey import Facts
from orchestrator.provision.on_node.trial import FROM_WHEELS, NODES_OWN, STANDARD, Build
from orchestrator.provision.packages.bundles import Bundle, agent_bundle, library_bundle
from orchestrator.provision.packages.libraries import Library
from orchestrator.provision.packages.platforms import Platform
from orchestrator.provision.packages.wheels import (
    GPU_BUILD,
    LibraryChoice,
    NotOnThisMachine,
    Wish,
    select,
    select_gpu_build,
)


@dataclass(frozen=True)
class Supply:
    bundles: list[Bundle]
    missing: dict[str, str]  # library -> why, and the remedy
    platform: Platform
    builds: list[Build] = field(default_factory=list)  # of onnxruntime, for the trial to choose from
    provider: str = "cpu"  # that the trial is to aim for


class Supplies:
    def __init__(self, notice: Callable[[str], None], download: bool) -> None:
        self.agent = agent_bundle()
        self._notice = notice
        self._download = download
        self._lock = threading.Lock()
        self._chosen: dict[tuple[Wish, bool, bool], Supply] = {}

    def for_node(self, node: Node, facts: Facts, *, has_libraries: bool, stands_in: bool = False) -> Supply:
        """A container that `stands_in` for a board has none of the board's GPU."""
        provider = node.provider if node.onnxruntime and not stands_in else "cpu"
        wish = Wish(Platform.of(facts), node.onnxruntime, node.wheels, node.wheel_index)
        key = wish, has_libraries, provider != "cpu"
        with self._lock:
            if key not in self._chosen:
                self._chosen[key] = self._choose(*key)
            return replace(self._chosen[key], provider=provider)

    def _choose(self, wish: Wish, has_libraries: bool, wants_gpu: bool) -> Supply:
        try:
            usual = LibraryChoice() if has_libraries else select(wish, self._notice, download=self._download)
            if wants_gpu:
                return self._for_a_gpu(wish, usual)
        except NotOnThisMachine:
            return Supply([self.agent, Bundle("libraries, after a download", list)], {}, wish.platform)
        bundles = [self.agent] if has_libraries else [self.agent, library_bundle([*usual.libraries.values()])]
        return Supply(bundles, usual.missing, wish.platform, [Build(STANDARD, [b.name for b in bundles])])

    def _for_a_gpu(self, wish: Wish, usual: LibraryChoice) -> Supply:
        """Each onnxruntime and numpy is a bundle of its own, so that none need shadow another."""
        gpu, rest = select_gpu_build(wish, self._notice, download=self._download), dict(usual.libraries)
        numpy = _alone(rest.pop("numpy", None), "numpy")
        standard = _alone(rest.pop("onnxruntime", None), "onnxruntime")
        base = [self.agent, library_bundle([*rest.values()])] if rest else [self.agent]
        paths = [(STANDARD, base + standard + numpy), (NODES_OWN, base), (NODES_OWN, base + numpy)]
        if from_wheels := _alone(gpu.libraries.get(GPU_BUILD), "onnxruntime_gpu"):
            its_numpy = _alone(gpu.libraries.get("numpy"), "numpy")
            numpys = [its_numpy] if its_numpy else [[], numpy]
            paths[1:1] = [(FROM_WHEELS, base + from_wheels + each) for each in numpys]
        bundles = {bundle.name: bundle for _, path in paths for bundle in path}
        builds = [Build(source, [bundle.name for bundle in path]) for source, path in paths]
        distinct = [build for n, build in enumerate(builds) if build not in builds[:n]]
        return Supply([*bundles.values()], usual.missing | gpu.missing, wish.platform, distinct)


def _alone(library: Library | None, title: str) -> list[Bundle]:
    return [library_bundle([library], title)] if library else []
