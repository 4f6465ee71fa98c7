"""One run: one policy, one seed, one point of the sweep."""

from dataclasses import asdict, dataclass, field
from typing import Any

from agent_node.run_spec import RunSpec
from orchestrator.config.inventory import Inventory
from orchestrator.config.playbook import Playbook
from orchestrator.config.policies import PolicyEntry
from orchestrator.training.actor_file import parse_actor


@dataclass(frozen=True)
class Run:
    number: int  # its place in playbook order
    inventory: Inventory  # both as the sweep left them
    playbook: Playbook
    entry: PolicyEntry
    seed: int
    point: dict[str, Any]  # swept key -> resolved value
    written_point: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)  # as the playbook has it

    @property
    def route(self) -> str:
        return self.entry.policy.only_route or self.entry.route or self.playbook.route

    @property
    def needs_a_clock(self) -> bool:
        """To be simulated."""
        return bool(self.playbook.events) or not self.playbook.pace.lockstep

    @property
    def written_options(self) -> dict[str, Any]:
        return {
            key: value for key, value in self.entry.options().items() if key in (self.entry.model_extra or {})
        }

    @property
    def params(self) -> dict[str, Any]:
        """The options written for the policy, and the swept values."""
        return self.written_options | self.point

    @property
    def label(self) -> str:
        """Tells this run's entry from the playbook's others. It is the same all over the sweep."""
        entry = self.entry
        options = self.written_options | {key: path.name for key, path in entry.option_files.items()}
        if entry.is_libcachesim:
            options.pop("algorithm", None)
        details = {key: f"{key}={value}" for key, value in options.items()} | {
            "route": entry.route or "",
            "checkpoint": "from checkpoint" if entry.checkpoint else "",
            "pretrain": f"pretrain={entry.pretrain}" if entry.pretrain else "",
            "frozen": "frozen" if entry.frozen else "",
        }
        shown = [text for key, text in details.items() if text and f"policy.{key}" not in self.point]
        title = entry.name if "policy.algorithm" in self.point else entry.title
        return entry.label or title + (f" ({', '.join(shown)})" if shown else "")

    def identity(self, mode: str) -> dict[str, Any]:
        """The keys by which results name this run."""
        names = {"run": self.number, "policy": self.entry.name, "label": self.label, "route": self.route}
        return names | {"seed": self.seed, "params": self.params, "mode": mode}

    def spec(self) -> RunSpec:
        first_change: dict[str, str] = {}
        for event in self.playbook.events:
            if event.action in ("join", "leave"):
                first_change.setdefault(event.target, event.action)
        options, actor = self.entry.options(), self.entry.actor
        if actor:
            setting = parse_actor(actor.model).header.setting(actor.setting) if actor.model else actor.setting
            options["found"] = asdict(setting)
        return RunSpec(
            cluster=self.inventory.cluster(),
            policy=self.entry.name,
            options=options,
            route=self.route,
            seed=self.seed,
            learning=self.entry.learning if actor else not self.entry.frozen,
            source=self.entry.source,
            absent=[n for n, name in enumerate(self.inventory.nodes) if first_change.get(name) == "join"],
            model=actor.model if actor else None,
        )
