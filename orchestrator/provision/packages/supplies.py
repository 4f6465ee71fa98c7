"""What a deploy pushes to each node: chosen once for all nodes of a platform."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.config.nodes import Node
from orchestrator.provision.on_node.survey import Facts
from orchestrator.provision.packages.bundles import Bundle, agent_bundle, library_bundle
from orchestrator.provision.packages.platforms import Platform
from orchestrator.provision.packages.wheels import NotOnThisMachine, Wish, select


@dataclass(frozen=True)
class Supply:
    bundles: list[Bundle]
    missing: dict[str, str]  # library -> why, and the remedy
    platform: Platform


class Supplies:
    def __init__(self, notice: Callable[[str], None], download: bool) -> None:
        self.agent = agent_bundle()
        self._notice = notice
        self._download = download
        self._lock = threading.Lock()
        self._chosen: dict[Wish, Supply] = {}

    def for_node(self, node: Node, facts: Facts, *, has_libraries: bool) -> Supply:
        platform = Platform.of(facts)
        if has_libraries:
            return Supply([self.agent], {}, platform)
        wish = Wish(platform, node.onnxruntime, node.wheels, node.wheel_index)
        with self._lock:
            if wish not in self._chosen:
                self._chosen[wish] = self._choose(wish)
            return self._chosen[wish]

    def _choose(self, wish: Wish) -> Supply:
        try:
            choice = select(wish, self._notice, download=self._download)
        except NotOnThisMachine:
            return Supply([self.agent, Bundle("libraries, after a download", list)], {}, wish.platform)
        libraries = library_bundle(list(choice.libraries.values()))
        return Supply([self.agent, libraries], choice.missing, wish.platform)
